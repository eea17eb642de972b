"""The code that comes with AF."""

from readerd.drivers.statuses import StatusTable
from readerd.errors import CardError, NoCardError, ReaderdError, ReaderError, UnsupportedError

NO_TAG, BAD_COMMAND, BAD_CRC, OUT_OF_RANGE = 0x01, 0x07, 0x0E, 0x20

_STATUSES: dict[int, tuple[type[ReaderdError], str]] = {
    0x01: (NoCardError, "no tag"),
    0x02: (CardError, "reading failed"),
    0x03: (NoCardError, "the tag left during a read"),
    0x04: (CardError, "writing failed"),
    0x05: (NoCardError, "the tag left during a write"),
    0x06: (CardError, "the memory could not be accessed"),
    0x07: (ReaderError, "a bad command, or a count of 0"),
    0x09: (ReaderError, "the head or its cable is faulty"),
    0x0C: (ReaderError, "the processor's EEPROM failed"),
    0x0D: (CardError, "contact with the tag was disturbed"),
    0x0E: (CardError, "the tag's CRC_16 is wrong"),
    0x0F: (ReaderError, "the processor got two headers that differ"),
    0x11: (UnsupportedError, "the processor is not in compatibility mode"),
    0x12: (ReaderError, "head 2 is busy"),
    0x20: (CardError, "the address is out of range"),
    0x21: (UnsupportedError, "this processor or tag does not support it"),
}
TABLE = StatusTable(statuses=_STATUSES, common=(BAD_COMMAND, 0x0F, 0x11, 0x21))
