# Readers that only send, on a serial port or behind a converter.
readers:
  bench:                  # RDM6300, ID-12LA, Grove
    driver: serial
    port: /dev/serial/by-id/usb-FTDI_FT232R-if00-port0
    format: em4100        # or 7941e, line
    hold: 500ms           # the silence after which a tag counts as gone
    debounce: 3s          # this reader cannot be asked whether a tag has really left

  gate:                   # Parallax
    driver: serial
    port: /dev/ttyS0
    baud: 2400
    format: line
    notation: hex         # how the reader writes a uid
    length: 10            # any other line is dropped
