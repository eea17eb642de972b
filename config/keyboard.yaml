# A USB reader that types. readerd grabs this device, so never name a real keyboard.
readers:
  kiosk:
    driver: keyboard
    port: /dev/input/by-id/usb-Sycreader_USB_Reader_08FF20150112-event-kbd
    notation: dec10       # how the reader writes a uid
    pause: 200ms          # ends a number that has no Enter or Tab after it
    debounce: 3s          # a tag that is typed again within this time is `repeated`
