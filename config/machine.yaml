# Machine log-in: the lathe has power while a turner's tag rests on its reader.
# This is not a safety device. See docs/guides/machine-log-in.md.
tags: staff.csv
readers:
  lathe:
    driver: easyident
    port: /dev/ttyUSB1
    allow: [turners]
switches:
  power:
    reader: lathe
    while_present: yes
    grace: 2s             # a tag that slips for a moment does not stop the lathe
    modbus: {port: "modbus://io.example:502", unit: 1, coil: 0}
