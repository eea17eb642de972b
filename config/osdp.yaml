# OSDP door readers on one RS-485 bus. `driver`, `port` and `secure_key` are required.
readers:
  # A new reader in install mode, with the default key that everybody knows. Give it its own with
  # `readerd call door install_key key=NAME --force`, and then set secure_key: {file: door.key}
  door:
    driver: osdp
    port: /dev/ttyUSB0
    baud: 9600            # the same for the whole bus
    address: 1            # 0 to 126; set it with the vendor's tool
    secure_key: 303132333435363738393A3B3C3D3E3F
    interval: 50ms        # between polls
    debounce: 3s          # a card that is read again within this time is `repeated`

  # A reader without the secure channel. Anybody who reaches its wires can imitate a card.
  canteen:
    driver: osdp
    port: /dev/ttyUSB0
    address: 2
    secure_key: off
