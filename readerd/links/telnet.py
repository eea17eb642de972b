"""Recognises a converter in Telnet or RFC 2217 mode by the first bytes that it sends.

Such a converter starts by negotiating options. Each negotiation is FF, a verb from FB to FE
(WILL, WON'T, DO, DON'T), and the option's number. A connection can also start in the middle of a
reader's frame, so one negotiation is not proof: it takes two, or the one for RFC 2217's option.
"""

import re

ADVICE = "the converter is in Telnet or RFC 2217 mode, which corrupts FF bytes; set it to raw mode"

# The options in common use are numbered up to 31 hex. RFC 2217's is 2C.
_NEGOTIATION = rb"\xff[\xfb-\xfe][\x00-\x31]"
_GREETING = re.compile(rb"\xff[\xfb\xfd]\x2c|(%s){2}" % _NEGOTIATION)
_PARTIAL_GREETING = re.compile(rb"(%s)?(\xff[\xfb-\xfe]?)?" % _NEGOTIATION)


def is_greeting(first_bytes: bytes) -> bool:
    """Returns whether a connection that starts with these bytes is in Telnet mode."""
    return bool(_GREETING.match(first_bytes))


def may_become_greeting(first_bytes: bytes) -> bool:
    """Returns whether more bytes are needed to decide."""
    return bool(_PARTIAL_GREETING.fullmatch(first_bytes))
