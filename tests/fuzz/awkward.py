"""Changes one value in JSON or YAML. Changing bytes at random mostly breaks the syntax."""

import json
import re

# It looks ahead, so that the values inside another are found too.
_VALUE = re.compile(
    rb'(?:(?<=":)|(?<=: )|(?<=\[))(?=("[^"\n]*"|\[[^][]*\]|\{[^{}]*\}|[^][{},"\s][^]},\n]*))'
)
_NUMBERS = [0, 1, -1, 0.5, 1e-320, 1e308, 255, 256, 65535, 65536, 2**31, 2**63, 10**400]
_TEXTS = [
    *("", " ", ",", ":", "#", "-", "off", "0x", "0x10", "a\nb", "\0", "\ud800", "²", "٣", "İ"),
    *("1ms", "0s", "9" * 400 + "w", "9" * 400 + "GB", "9" * 400, "1:1", "0:65536", "x" * 300),
    *("00", "00" * 4, "00" * 6, "00" * 16, "00" * 254, "00" * 507),
    *("0001-01-01T00:00:00+23:00", "9999-12-31T23:59:59-23:00"),
    *("tcp://[", "tcp://a:²", "tcp://[::1]:1", "modbus://a:99999", "image://a", "mqtt://[:1"),
]
_PLAIN = [None, True, [], {}, *_NUMBERS, *_TEXTS]


def swap_value(data, source):
    places = list(_VALUE.finditer(data))
    if not places:
        return data
    place, value = source.choice(places), source.choice(_PLAIN)
    if source.random() < 0.2:
        value = source.choice([[value], [value, value], {"bytes": value}, {str(value): value}])
    return data[: place.start(1)] + json.dumps(value).encode() + data[place.end(1) :]
