# A Balluff BIS C-60_1 behind a PLC or gateway that mirrors its process image in Modbus/TCP
# registers. Each head is a reader. Only `driver` and `port` are required.
readers:
  pallet-in:
    driver: balluff
    port: modbus://plc.example:502   # or a device file: image:///dev/piControl0
    head: 1
    # Where the image is. These are the defaults.
    unit: 1
    input_table: input      # or holding
    input_address: 0        # head 1's first input register; head 2's buffer follows head 1's
    output_address: 0       # head 1's first holding register
    swap_bytes: false       # true if a register's low byte comes first
    # How the processor is set up. These must match it: readerd does not change its set-up.
    buffer_size: 8
    double_header: true
    dynamic: false          # true if a job waits for a tag
    crc: false
    # The tags.
    tag_size: 1023          # without it, a few reads find out each tag's size
    # page_size: 64         # for tags of 2047 bytes or more, if tag_size is not set
    # For `readerd call pallet-in read_program program=order`. Each record is ADDRESS:COUNT.
    programs:
      order: {number: 1, records: ["5:7", "75:3", "312:17"]}

  pallet-out:               # the same processor, over the same connection
    driver: balluff
    port: modbus://plc.example:502
    head: 2
    uid_address: 16         # these tags have no serial number: take the uid from these bytes
    uid_length: 4
