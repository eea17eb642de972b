# yaml-language-server: $schema=readerd.schema.json
#
# A time clock. Each tap goes to the payroll system with the person's name, in order, also after
# an outage. The receiver counts those whose `access` is granted and whose `reason` is null.
tags: staff.csv
readers:
  clock:
    driver: schlegel
    port: /dev/ttyUSB0
    mode: both            # the reader reports arrivals and departures
    allow: [everyone]     # every listed tag; the reader shows whether it knew the tag
    debounce: 1min        # a second tap arrives with the reason `repeated`
webhooks:
  payroll:
    url: https://hr.example/punch
    # secret: {env: HOOK_SECRET}    # signs each request: see docs/webhooks.md
    kinds: [arrived]
