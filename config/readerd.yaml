# yaml-language-server: $schema=readerd.schema.json
#
# Every section of a configuration. Only `readers`, and a reader's `driver` and `port`, are
# required. `readerd check -c FILE` validates a file, and the examples beside this one show each
# family's own settings.

# This daemon's name in events and topics. By default, the host name.
node: line-3

# A section whose name starts with x- is ignored, so it can hold anchors.
x-bus: &bus
  driver: parsec
  port: /dev/ttyUSB1
  baud: 9600

readers:
  door:
    driver: schlegel
    port: /dev/serial/by-id/usb-FTDI_FT232R-if00-port0
    confirmations: 2      # sightings needed for an arrival, on a noisy site
    debounce: 3s          # a tag that returns sooner arrives as `repeated`

  # Two readers on one RS-485 bus.
  gate-in: {<<: *bus, address: 1}
  gate-out: {<<: *bus, address: 2}

  clock:
    driver: easyident
    port: tcp://converter.example:4001    # a serial-to-Ethernet converter
    listen_only: true     # never write to this reader
    hold: 800ms           # the silence after which a tag counts as gone

  pallet:
    driver: balluff
    port: modbus://plc.example:502        # needs the extra `modbus`
    head: 1

# Card keys in hex, for `--key staff`. Like any secret, a real one is better kept outside:
# {file: /etc/readerd/staff.key} or {env: STAFF_KEY}.
keys:
  staff: A0A1A2A3A4A5

# The tag list: names and groups, for a reader's `allow`. See docs/tags.md.
# tags: staff.csv

# Relays that granted tags turn on: see door.yaml and machine.yaml.
# switches:
#   lock: {reader: door, pulse: 3s, mqtt: {topic: hall/lock/set}}

# Under systemd these two paths are the defaults; for a user, the XDG folders are.
socket: /run/readerd/readerd.sock
# socket_group: readerd   # who may use the socket. By default, the daemon's own group.
journal:
  path: /var/lib/readerd/events.db
  keep: 30d
  max_size: 1GB

# The dashboard and the HTTP API. Off without this section; needs the extra `http`.
http:
  listen: "127.0.0.1:8470"
  # token: {file: /etc/readerd/http.token}    # required on any address but loopback

# Off without this section; needs the extra `mqtt`.
mqtt:
  url: mqtt://broker.example:1883
  # username: readerd
  # password: {env: MQTT_PASSWORD}
  home_assistant: true

# URLs that get each event by POST; needs the extra `http`.
webhooks:
  payroll:
    url: https://hr.example/punch
    # secret: {env: HOOK_SECRET}    # signs each request
    readers: [clock]
    kinds: [arrived]
