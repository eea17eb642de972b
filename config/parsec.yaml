# Parsec readers. Only `driver` and `port` are required.
readers:
  # A PR-P08 on USB. Set-up finds its speed and the form of its CRC.
  desk:
    driver: parsec
    port: /dev/serial/by-id/usb-Parsec_PR-P08-if00-port0
    technologies: [iso14443a, iso14443b]   # by default only iso14443a
    interval: 100ms       # between polls
    power: high           # or low, for a shorter range

  # Two PR-P05.R on one RS-485 bus. Each needs an address from 1 to 254, which
  # `readerd call READER config2 address=1` stores while it is connected alone.
  gate-in:
    driver: parsec
    port: /dev/ttyUSB1
    baud: 9600            # the factory setting of the RS-485 models
    address: 1
  gate-out:
    driver: parsec
    port: /dev/ttyUSB1
    baud: 9600
    address: 2
    crc: with_stx         # or without_stx; by default, set-up finds it out
