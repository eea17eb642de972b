"""Splits the byte stream into lines: requests, replies, tag lines and rows of text.

A request, reply or long tag line is `name,number,values,#` and the sum of those bytes.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from readerd.drivers.easyident.short_form import END, LONGEST, ShortForm, ShortLine
from readerd.links.codec import Codec

MAX_BUFFER = 1024
REPLIES = ("ack", "nak")
REPORTS = ("make", "active", "break")

# The longest line has all 64 registers of a tag, and some 600 bytes.
_KEPT_ON_OVERFLOW = 768
_CHUNK_SIZE = 256
_BODY = rb',([0-9]{1,10}),((?:[ !"$-~]{0,700},)?)#'
_READER_NAMES = "|".join(REPLIES + REPORTS).encode()
_FROM_READER = re.compile(rb"(?=((%b)%b([0-9A-Fa-f]{4})\r\n))" % (_READER_NAMES, _BODY))
_REQUEST = re.compile(
    rb"(?<![0-9a-z_])(?!(?:%b),)(?=(([a-z][a-z2_]{1,9})%b([0-9A-Fa-f]{4}|crc)\r))"
    % (_READER_NAMES, _BODY)
)
DUMP_ROW = re.compile(rb"([0-9]{2}): ?((?:(?:[0-9A-Fa-f]{8}|-secret-) *){1,8})\r\n")
# The manual is a scan, which does not show how the rows of `mode` are padded.
SETTING_ROW = re.compile(
    rb"(?i)\s{0,20}(sel|poll|cc|wordsel|login|header|prefix|lrc|postfix|baudrate|signal|dtrigger"
    rb"|dformat|rf|autostart|pollm[ \t_]{0,20}[-0-9a-z]{4,7})"
    rb"(?:[ \t.]{0,30}[:=]|[ \t](?!.*[:=]))([\t -~]{0,300})\r\n"
)
SIGNATURE_ROW = re.compile(rb"([A-Za-z][ -\-/-~]{0,30}?) ?\.{3,30} ?([ -~]{1,100})\r\n")
_TITLE = re.compile(rb"Dump of the [ -~]{1,30}\r\n")


@dataclass(frozen=True, slots=True)
class Line:
    """A request, a reply, or a tag line in the long form."""

    raw: bytes = field(repr=False)
    name: str
    number: int
    """The request's, which its reply repeats. In a tag line, the reader's own counter."""
    values: tuple[str, ...] = field(repr=False)


@dataclass(frozen=True, slots=True)
class Text:
    """A row of a listing. It precedes the reply and has no checksum."""

    raw: bytes = field(repr=False)


Frame = Line | ShortLine | Text
# A frame's start, its end, and the frame itself, or None if it is damaged.
_Found = tuple[int, int, Frame | None]


def checksum(data: bytes) -> bytes:
    """Returns the sum of the bytes as four hex digits."""
    return b"%04x" % sum(data)


def encode(name: str, number: int, values: Iterable[str] = (), end: bytes = b"\r") -> bytes:
    """Builds a line with its checksum."""
    body = ",".join([name, str(number), *values, "#"]).encode("ascii")
    return body + checksum(body) + end


def _find_line(pattern: re.Pattern[bytes], data: bytes) -> _Found | None:
    for match in pattern.finditer(data):
        raw, name, number, values, given = match.groups()
        if given == b"crc" or given.lower() == checksum(raw[: raw.index(b"#") + 1]):
            line = Line(raw, name.decode(), int(number), tuple(values.decode().split(",")[:-1]))
            return *match.span(1), line
    return None


class EasyidentCodec(Codec[Frame]):
    """Finds frames among noise. Requests count too: an adapter may echo them."""

    def __init__(self, form: ShortForm | None = None) -> None:
        super().__init__()
        self.form = form or ShortForm()
        self.on_noise: Callable[[bytes], None] | None = None
        """Called with each run of bytes that is not a frame."""

    def feed(self, data: bytes) -> list[Frame]:
        frames = []
        for at in range(0, len(data), _CHUNK_SIZE):
            chunk = data[at : at + _CHUNK_SIZE]
            self.buffer += chunk
            if 0x0D in chunk or 0x0A in chunk or self.form.end[-1] in chunk:
                frames += self._take_frames()
            if len(self.buffer) > MAX_BUFFER:
                self._skip(self.buffer)
                # The NUL keeps what remains from looking like the start of a line.
                self.buffer = b"\0" + self.buffer[-_KEPT_ON_OVERFLOW:]
        return frames

    def repeat_test(self, frame: Frame) -> Callable[[bytes], bool] | None:
        if not isinstance(frame, Line) or frame.name != "active":
            return None
        middle = ",".join(["", *frame.values, "#"]).encode()
        known_sum = sum(b"active," + middle)

        def repeats(data: bytes) -> bool:
            head, _, tail = data.partition(middle)
            counter = head[7:]
            return (
                tail == b"%04x\r\n" % (known_sum + sum(counter))
                and head[:7] == b"active,"
                and counter.isdigit()
            )

        return repeats

    def reset(self) -> None:
        noise, self.buffer = self.buffer, b""
        self._skip(noise)

    def _take_frames(self) -> list[Frame]:
        frames = []
        while self.buffer and (found := self._find()):
            start, end, frame = found
            noise, self.buffer = self.buffer[: start if frame else end], self.buffer[end:]
            self._skip(noise)
            if frame:
                frames.append(frame)
        return frames

    def _find(self) -> _Found | None:
        """Returns the frame that ends first, so that the result does not depend on chunking."""
        head, is_whole, _ = self.buffer.partition(END)
        line = head + is_whole
        match = self.form.find(self.buffer[: len(line) + LONGEST])
        short = (*match.span(), self.form.parse(match)) if match else None
        request = _find_line(_REQUEST, line) if b"#" in line else None
        if request and not (short and short[1] <= request[1]):
            return request
        if not is_whole or (short and short[1] <= len(line)):
            return short
        if found := _find_line(_FROM_READER, line):
            return found
        if any(row.fullmatch(line) for row in (DUMP_ROW, SETTING_ROW, SIGNATURE_ROW, _TITLE)):
            return 0, len(line), Text(line)
        if short and short[0] < len(line):
            return short
        if self.form.may_continue(self.buffer, len(line)):
            return None
        return 0, len(line), None

    def _skip(self, noise: bytes) -> None:
        if noise.strip(END):
            self.bad_frames += 1
            if self.on_noise:
                self.on_noise(noise)
