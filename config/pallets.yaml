# A pallet line: each arrival carries the order number from the pallet's tag, as `data.text`.
readers:
  pallet:
    driver: balluff
    port: modbus://plc.example:502
    label: Station 1, infeed
    tag_size: 1023
    read: {address: 8, count: 20, encoding: ascii}
webhooks:
  line-control: {url: "https://mes.example/pallets", kinds: [arrived, departed]}
