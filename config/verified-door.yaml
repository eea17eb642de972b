# A door that a cloned uid does not open: each DESFire card proves that it holds its own AES key.
# It needs the extra `crypto`. Read "Verifying DESFire cards" in docs/cards.md first.
#
# 1. Make the site's key, and keep a copy in a safe place:
#      (umask 077; openssl rand -hex 16 > site.key)
# 2. Put each new card on the desk reader: readerd provision desk --wait 30s
# 3. Add its uid to the tag list.
keys:
  site: {file: site.key}

tags: verified-door.csv

readers:
  door:
    driver: parsec
    port: /dev/ttyUSB0
    allow: [staff]
    verify: {application: F54230, key: site}

  # Provision indoors: whoever listens to that exchange learns the card's key.
  desk:
    driver: schlegel
    port: /dev/ttyUSB1
    verify: {application: F54230, key: site}

switches:
  lock:
    reader: door
    pulse: 3s
    http:
      # The relay's own timer locks the door even if readerd is killed.
      on_url: "http://relay.example/relay/0?turn=on&timer=3"
      off_url: "http://relay.example/relay/0?turn=off"
