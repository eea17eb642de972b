"""Lines: a dollar, words, a star, the words' XOR in hex, and CR LF. No I/O and no clock.

    host: $VERSION       reader: $OK VERSION 1.2
    host: $REPORT 100    reader: $OK REPORT, then $TAG 0102030405 each 100 ms while a tag is there
    host: $BEEP 2        reader: $OK BEEP, or $ERROR BEEP 7

A power cut makes the reader forget REPORT.
"""

import re
from dataclasses import dataclass
from functools import reduce
from operator import xor

from readerd.drivers.interface import Codec

_LONGEST = 80
_LINE = re.compile(rb"\$([A-Z][A-Z0-9. ]{0,70})\*[0-9A-F]{2}\r\n\Z")


@dataclass(frozen=True)
class Line:
    raw: bytes
    words: list[str]

    def answers(self, command: str) -> bool:
        return self.words[:2] in (["OK", command], ["ERROR", command])


def encode(*words: object) -> bytes:
    body = " ".join(map(str, words)).encode()
    return b"$%s*%02X\r\n" % (body, reduce(xor, body))


class AcmeCodec(Codec[Line]):
    def feed(self, data: bytes) -> list[Line]:
        *whole, rest = (self.buffer + data).split(b"\n")
        self.buffer = rest[-_LONGEST:]
        lines = []
        for text in whole:
            match = _LINE.search(text[-_LONGEST:] + b"\n")  # noise may come before the dollar
            if match and encode(match[1].decode()) == match[0]:
                lines.append(Line(match[0], match[1].decode().split()))
            else:
                self.bad_frames += 1
        return lines
