# yaml-language-server: $schema=/usr/share/readerd/readerd.schema.json
#
# The configuration of readerd.service. Upgrades never change this file. After an edit:
#
#   sudo readerd check -c /etc/readerd/readerd.yaml
#   sudo systemctl restart readerd
#
# Every setting is in /usr/share/doc/readerd/docs/configuration.md, and there are examples in
# /usr/share/doc/readerd/config/.

# `sudo readerd scan` finds the readers, and prints a section to put in place of this one.
readers: {}

# readers:
#   door:
#     driver: schlegel
#     port: /dev/serial/by-id/usb-FTDI_FT232R-if00-port0

# The names and groups of tags, in a CSV file that the user readerd can read.
# tags:
#   file: /etc/readerd/tags.csv

# How long events stay in /var/lib/readerd/events.db.
# journal:
#   keep: 30d
#   max_size: 1GB

# The dashboard and the HTTP API. Any address but loopback needs a token.
# http:
#   listen: "127.0.0.1:8470"

# An MQTT broker that gets the events.
# mqtt:
#   url: mqtt://broker.example:1883
#   home_assistant: true
