"""Short tag lines: prefix, header byte, id, check digit and postfix, or autostart digits."""

import re
from dataclasses import dataclass, field, fields
from functools import cached_property

from readerd.drivers.easyident.technologies import HEADERS, Technology, id_digits
from readerd.errors import UsageError
from readerd.uid import from_notation
from readerd.values import to_hex

END = b"\r\n"
MAX_AFFIX = 8
LONGEST = MAX_AFFIX + 12 + MAX_AFFIX

_HEX = rb"[0-9A-Fa-f]"
_AUTOSTART_DIGITS = {
    "ik2": rb"[0-9]{13}",
    "ik3": rb"[0-9]{13}",
    "zk": rb"[0-9]{20}",
    "is": rb"[0-9A-F]{20}|[0-9A-F]{13}",
}
AUTOSTART_FORMATS = tuple(_AUTOSTART_DIGITS)
# Dump lines and lines with a sum hold hex words, and a prefix or postfix may be a space or comma.
_OTHER_LINE = re.compile(rb"(?:[0-9]{2}:[-0-9A-Za-z ]*|[a-z2],[0-9]{1,5},[ -~]*)\Z")
_ANY_FORM = re.compile(rb"([\x88-\x8c]?)((?<![0-9A-F])[0-9A-F]{8,20})(?![0-9A-Fa-f])")


@dataclass(frozen=True, slots=True)
class ShortLine:
    """A tag line in the short form or an autostart format."""

    raw: bytes
    technology: Technology | None
    """None without a header."""
    digits: str
    """The id in hex. In the format `is`, the digits as they came."""


def check_digit_of(digits: bytes) -> bytes:
    return b"%X" % (sum(int(chr(digit), 16) for digit in digits) & 0xF)


@dataclass(frozen=True)
class ShortForm:
    """The settings that shape a short line. The form is never guessed from a line."""

    header: bool = True
    check_digit: bool = True
    prefix: bytes = b""
    postfix: bytes = b""
    """Empty stands for CR LF."""
    autostart: str | None = field(default=None, metadata={"setting": "format"})

    @cached_property
    def end(self) -> bytes:
        return b"\t" if self.autostart else self.postfix or END

    @property
    def is_ambiguous(self) -> bool:
        """Whether the end of the id cannot be told from the postfix."""
        return not self.header and bool(re.match(_HEX, self.end))

    def find(self, data: bytes) -> re.Match[bytes] | None:
        """Returns the first line of this form. `data` must begin at a line boundary."""
        for match in self._pattern.finditer(data):
            if not (match.start() and _OTHER_LINE.search(data, 0, match.start("id"))):
                return match
        return None

    def parse(self, match: re.Match[bytes]) -> ShortLine | None:
        """None if the check digit is wrong, or the number is not one of its format."""
        digits = match["id"].upper()
        if self.autostart == "is":
            return ShortLine(match[0], None, digits.decode())
        if self.autostart:
            try:
                return ShortLine(match[0], None, from_notation(digits.decode(), self.autostart))
            except UsageError:
                return None
        technology, digits = (HEADERS[digits[0]], digits[1:]) if self.header else (None, digits)
        if self.check_digit and match["check"].upper() != check_digit_of(digits):
            return None
        return ShortLine(match[0], technology, digits.decode())

    def may_continue(self, data: bytes, before: int) -> bool:
        """Whether an unfinished line starts before index `before`: an affix may hold CR LF."""
        tails = (data[start:] for start in range(max(0, len(data) - LONGEST), before))
        return bool(self._samples) and any(
            self._pattern.fullmatch(tail + sample[len(tail) :])
            for tail in tails
            for sample in self._samples
            if len(tail) < len(sample)
        )

    def advice(self, noise: bytes) -> str | None:
        """Returns the settings under which these bytes would be a tag line, or None."""
        other = _form_of(noise)
        if other is None or (other.autostart and other.autostart == self.autostart):
            return None
        if other.autostart:
            return "format: zk or is" if other.autostart == "zk" else "format: ik2, ik3 or is"
        changes = (
            f"{one.metadata.get('setting', one.name)}: {_as_text(getattr(other, one.name))}"
            for one in fields(self)
            if getattr(other, one.name) != getattr(self, one.name)
        )
        return ", ".join(changes) or None

    @cached_property
    def _pattern(self) -> re.Pattern[bytes]:
        end = re.escape(self.end)
        # Without a mark at its start, the tail of a damaged line could pass for a shorter id.
        start = rb"(?:\A|(?<=[\r\n])|(?<=%b))" % end
        if self.autostart:
            return re.compile(rb"%b(?P<id>%b)%b" % (start, _AUTOSTART_DIGITS[self.autostart], end))
        if self.header or not re.fullmatch(_HEX + b"*", self.prefix):
            start = b""
        ten, eight = (rb"\x8c", rb"[\x88-\x8b]") if self.header else (b"", b"")
        digits = rb"%b%b{10}|%b%b{8}" % (ten, _HEX, eight, _HEX)
        check = _HEX if self.check_digit else b""
        prefix = re.escape(self.prefix)
        return re.compile(rb"%b%b(?P<id>%b)(?P<check>%b)%b" % (start, prefix, digits, check, end))

    @cached_property
    def _samples(self) -> list[bytes]:
        if self.autostart or not (END in self.prefix or END in self.end[:-1]):
            return []
        return [
            self.prefix + header * self.header + b"0" * (digits + self.check_digit) + self.end
            for header, digits in ((b"\x8c", 10), (b"\x88", 8))
        ]


def _as_text(value: object) -> str:
    if isinstance(value, bytes):
        return to_hex(value) or "off"
    return "short" if value is None else str(value).lower()


def _form_of(noise: bytes) -> ShortForm | None:
    """Guesses the form, for advice only: a line that lost a character fits another form."""
    match = _ANY_FORM.search(noise)
    if match is None or b",#" in noise or re.match(rb"\s*[0-9]{2}:", noise):
        return None
    header, digits = match[1], match[2]
    prefix = noise[: match.start()]
    end = noise[match.end() :].partition(prefix + match[0])[0]
    if not header and end == b"\t" and digits.isdigit() and len(digits) in (13, 20):
        return ShortForm(autostart="zk" if len(digits) == 20 else "ik2")
    sizes = [id_digits(HEADERS[header[0]])] if header else [8, 10]
    is_checked = len(digits) - 1 in sizes and check_digit_of(digits[:-1]) == digits[-1:]
    if not (is_checked or len(digits) in sizes) or not end:
        return None
    if max(len(prefix), len(end)) > MAX_AFFIX:
        return None
    return ShortForm(bool(header), is_checked, prefix, b"" if end == END else end)
