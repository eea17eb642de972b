"""The simulated reader's stored settings: factory values and valid forms."""

import re
from collections.abc import Sequence

from readerd.testing.easyident.radio import TYPES, Failed

FACTORY = {
    "sel": "4150",
    "poll": "4100,4150,hitag1,hitag2,hitags",
    "cc": "on",
    "wordsel": "off",
    "header": "on",
    "prefix": "off",
    "lrc": "on",
    "postfix": "off",
    "baudrate": "9600",
    "signal": "off",
    "dtrigger": "2",
    "dformat": "off",
    "rf": "on",
    **{f"pollm {name}": "off" for name in list(TYPES)[1:]},
    "autostart": "off",
}
# The firmware that brought each command.
SINCE = {
    "default": 0x0108,
    "wordsel": 0x010C,
    "dtrigger": 0x0307,
    "dformat": 0x0308,
    **dict.fromkeys(("set_cc", "select"), 0x0311),
    **dict.fromkeys(("baudrate", "dup2"), 0x0313),
    "pollm": 0x0314,
    "lrc": 0x0318,
    **dict.fromkeys(("prefix", "postfix"), 0x0322),
    "autostart": 0x0328,
}
_TYPE = "|".join(TYPES)
_FORMS = {
    **dict.fromkeys(("cc", "header", "lrc", "rf"), "[01]"),
    **dict.fromkeys(("prefix", "postfix"), "off|[0-9a-f]{1,2}(,[0-9a-f]{1,2}){0,7}"),
    "sel": _TYPE,
    "poll": f"({_TYPE})(,({_TYPE})){{0,4}}",
    "wordsel": "off|[3-9]|[12][0-9]|3[01]",
    "baudrate": "1200|2400|4800|9600|19200|38400|57600|115200",
    "signal": ".+",
    "dtrigger": "[0-7]|1[7-9]|2[0-3]",
    "dformat": "[04]",
    "pollm": "(4150|hitag[12s]),(off|[0-9]{1,2}(,[0-9]{1,2})*)",
    "autostart": "ik2|ik3|zk|is|off",
}
SETTINGS = tuple(_FORMS)


def parse_setting(command: str, values: Sequence[str]) -> tuple[str, str]:
    """Returns the setting's name and its new value. Raises Failed."""
    text = ",".join(values)
    if not re.fullmatch(_FORMS[command], text):
        raise Failed(203 if command == "baudrate" else 201)
    if command == "pollm":
        return f"pollm {values[0]}", ",".join(values[1:])
    if _FORMS[command] == "[01]":
        return command, "on" if text == "1" else "off"
    return command, "off" if (command, text) == ("dformat", "0") else text
