"""NFC Forum Type 4 tags (DESFire, NTAG 424): the APDUs that reach the NDEF file. No I/O."""

from dataclasses import dataclass

from readerd.cards.apdu import Dialogue, split_response
from readerd.cards.ndef import NOT_FORMATTED
from readerd.errors import CardError, UnsupportedError, UsageError

MAX_FILE_SIZE = 0x8000
"""READ BINARY and UPDATE BINARY have 15 bits for the offset."""
# Leaves room for a reader's own header in a frame of 256 bytes.
_MAX_STEP = 240
_OK, _FREE_ACCESS = 0x9000, 0x00
# With these status words, a card has refused a command without running it.
_CHECKING_ERRORS = range(0x6700, 0x6F00)
_SELECT, _READ_BINARY, _UPDATE_BINARY = 0xA4, 0xB0, 0xD6
# The APDU that selects the application, and P2 for selecting a file: mapping version 2, then 1.
_APPLICATIONS = (
    (bytes.fromhex("00A40400 07 D2760000850101 00"), 0x0C),
    (bytes.fromhex("00A40400 07 D2760000850100"), 0x00),
)
_CAPABILITY_FILE = b"\xe1\x03"
# Ids that the mapping forbids for the NDEF file. Writing there would damage another file.
_RESERVED_FILES = {0x0000, 0x3F00, 0x3FFF, 0xE102, 0xE103, 0xFFFF}
# The shortest capability file. Every card must give that much in one read.
_MIN_READ = 15
# By the type and length of the file's TLV: the number of bytes in a size.
_LENGTH_SIZES = {b"\x04\x06": 2, b"\x06\x08": 4}


@dataclass(frozen=True, slots=True)
class NdefFile:
    """What the capability file says. The NDEF file holds a length, and then the message."""

    id: bytes
    size: int
    length_size: int
    read_step: int
    write_step: int
    is_readable: bool
    is_writable: bool

    def check_write(self, message: bytes) -> None:
        """Raises CardError if the file is read-only, or UsageError if the message is too long."""
        if not (self.is_readable and self.is_writable):
            raise CardError("the card's NDEF message is marked read-only, or needs a key")
        if self.write_step < self.length_size:
            raise UnsupportedError("the card cannot take a message's length in one write")
        needed, room = self.length_size + len(message), min(self.size, MAX_FILE_SIZE)
        if needed > room:
            raise UsageError(f"the message needs {needed} bytes, and the card has room for {room}")


def parse_capabilities(data: bytes) -> NdefFile:
    """Decodes a capability file. Raises CardError, or UnsupportedError for a later version."""
    if len(data) >= _MIN_READ and (major := data[2] >> 4) > 3:
        raise UnsupportedError(f"the card uses version {major} of the NDEF mapping, not 1 to 3")
    length_size = _LENGTH_SIZES.get(data[7:9], 0)
    access = data[11 + length_size : 13 + length_size]
    longest_read, longest_write = int.from_bytes(data[3:5]), int.from_bytes(data[5:7])
    if not length_size or len(access) != 2 or longest_read < _MIN_READ:
        raise CardError("the card's NDEF capability file is damaged")
    if int.from_bytes(data[9:11]) in _RESERVED_FILES:
        raise CardError("the card's NDEF capability file is damaged: it names a reserved file")
    return NdefFile(
        id=data[9:11],
        size=int.from_bytes(data[11 : 11 + length_size]),
        length_size=length_size,
        read_step=min(longest_read, _MAX_STEP),
        write_step=min(longest_write, _MAX_STEP),
        is_readable=access[0] == _FREE_ACCESS,
        is_writable=access[1] == _FREE_ACCESS,
    )


def open_file() -> Dialogue[NdefFile]:
    """Selects the NDEF file. Raises CardError if the card is not formatted or is damaged."""
    selection = yield from _select_application()
    yield from _select_file(_CAPABILITY_FILE, selection)
    capabilities = yield from _read(0, _MIN_READ, _MIN_READ)
    if _LENGTH_SIZES.get(capabilities[7:9]) == 4:
        capabilities += yield from _read(_MIN_READ, 2, _MIN_READ)
    file = parse_capabilities(capabilities)
    yield from _select_file(file.id, selection)
    return file


def read_message(file: NdefFile) -> Dialogue[bytes]:
    """Returns the message of the selected file. Raises CardError or UnsupportedError."""
    if not file.is_readable:
        raise CardError("the card's NDEF message needs a key to be read")
    length = int.from_bytes((yield from _read(0, file.length_size, file.read_step)))
    if file.length_size + length > file.size:
        raise CardError("the NDEF message on the card is damaged: it runs past the end")
    if file.length_size + length > MAX_FILE_SIZE:
        raise UnsupportedError(f"readerd reads NDEF files of up to {MAX_FILE_SIZE} bytes")
    return (yield from _read(file.length_size, length, file.read_step))


def write(file: NdefFile, offset: int, data: bytes) -> Dialogue[None]:
    """Writes to the selected file, and reads it back.

    Raises CardError, with the outcome `not_written` if the card refused the first part.
    """
    for done in range(0, len(data), file.write_step):
        part = data[done : done + file.write_step]
        header = bytes([0, _UPDATE_BINARY, *(offset + done).to_bytes(2), len(part)])
        _, status = split_response((yield header + part))
        if status != _OK:
            error = _refusal("take the NDEF data", status)
            if not done and status in _CHECKING_ERRORS:
                error.outcome = "not_written"
            raise error
    if (yield from _read(offset, len(data), file.read_step)) != data:
        raise CardError("the NDEF file does not read back as written")


def _select_application() -> Dialogue[int]:
    for apdu, selection in _APPLICATIONS:
        if split_response((yield apdu))[1] == _OK:
            return selection
    raise CardError(NOT_FORMATTED)


def _select_file(id: bytes, selection: int) -> Dialogue[None]:
    _, status = split_response((yield bytes([0, _SELECT, 0, selection, len(id)]) + id))
    if status != _OK:
        raise _refusal(f"select the file {id.hex().upper()} of its NDEF application", status)


def _read(offset: int, count: int, step: int) -> Dialogue[bytes]:
    content = b""
    for done in range(0, count, step):
        size = min(step, count - done)
        apdu = bytes([0, _READ_BINARY, *(offset + done).to_bytes(2), size])
        data, status = split_response((yield apdu))
        if status != _OK:
            raise _refusal("give the NDEF data", status)
        if len(data) != size:
            raise CardError(f"the card returned {len(data)} bytes of NDEF data, not {size}")
        content += data
    return content


def _refusal(what: str, status: int) -> CardError:
    return CardError(f"the card did not {what} (status {status:04X})", code=status)
