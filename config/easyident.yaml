# easyident FS-0012, FS-0081 and FS-0090. Only `driver` and `port` are required.
readers:
  clock:
    driver: easyident
    port: /dev/serial/by-id/usb-FTDI_FT232R-if00-port0
    baud: 9600            # the factory setting
    mode: cyclic          # or entry, exit, both
    hold: 500ms           # the silence after which a tag counts as gone
    technologies: [em4100, em4150, hitags]   # by default also hitag1 and hitag2; fewer are quicker
    pollm:                # registers that go into an event's details
      hitags: [4, 5, 6]

  # Another program owns this reader. Nothing is sent to it, so the settings must say what it sends.
  gate:
    driver: easyident
    port: tcp://converter.example:4001
    listen_only: true
    format: short         # or long, ik2, ik3, zk, is
    header: false
    check_digit: true
    prefix: 2D3E          # "->", in hex
    postfix: "09"         # a tab in place of CR LF

keys:
  # The password of an EM4150 or a Hitag-2. Keep real ones in a file: {file: /etc/readerd/tags.key}
  tags: "12345678"
