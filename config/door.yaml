# A door: a tag of the group staff or cleaning opens the lock for 3 s. See docs/guides/door.md.
tags: staff.csv
readers:
  door:
    driver: schlegel
    port: /dev/ttyUSB0
    label: Front door
    allow: [staff, cleaning]
    debounce: 3s
switches:
  lock:
    reader: door
    pulse: 3s
    http:
      # The relay's own timer locks the door even if readerd is killed.
      on_url: "http://relay.example/relay/0?turn=on&timer=4"
      off_url: "http://relay.example/relay/0?turn=off"
