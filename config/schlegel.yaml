# A Schlegel RRJ on USB or RS-232. Only `driver` and `port` are required.
readers:
  door:
    driver: schlegel
    port: /dev/serial/by-id/usb-FTDI_FT232R-if00-port0
    baud: 115200          # the factory setting
    mode: cyclic          # or entry, exit, both, poll
    interval: 100ms       # between scans
    hold: 500ms           # the silence after which a tag counts as gone
    technologies: [iso14443a, iso15693]
    leds: reader          # or host, to set them with the command `led`
    led_time: 5s
    probe_interval: 5s    # how often a quiet reader is sent its mode again

keys:
  # A MIFARE Classic key. Keep real ones in a file: {file: /etc/readerd/staff.key}
  staff: A0A1A2A3A4A5
