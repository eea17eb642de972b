# A contactless PC/SC reader, such as an ACR122U. It needs pcscd. Only `driver` and `port` are required.
readers:
  desk:
    driver: pcsc
    port: pcsc://ACR122U  # a part of the name that `readerd scan` shows
    debounce: 2s          # a card at the edge of the field can come and go
    store_keys: false     # true for a reader that has no volatile key slot

keys:
  # A MIFARE Classic key. Keep real ones in a file: {file: /etc/readerd/staff.key}
  staff: A0A1A2A3A4A5
