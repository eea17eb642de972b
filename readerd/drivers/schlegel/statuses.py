"""The status codes of error frames, and the exception for each."""

from readerd.drivers.statuses import StatusTable
from readerd.errors import (
    AuthenticationError,
    CardError,
    NoCardError,
    ReaderdError,
    ReaderError,
    UnsupportedError,
)

BAD_CHECKSUM = 0xF1

_STATUSES: dict[int, tuple[type[ReaderdError], str]] = {
    0x01: (NoCardError, "no card"),
    0x84: (NoCardError, "no card"),
    0xB1: (NoCardError, "no card"),
    0xB2: (CardError, "anticollision failed"),
    0xB3: (CardError, "selecting the card failed"),
    0xB4: (CardError, "halting the card failed"),
    0xB6: (AuthenticationError, "authentication failed"),
    0xB7: (CardError, "reading failed"),
    0xB8: (CardError, "writing failed"),
    0xB9: (CardError, "the value operation failed"),
    0xBA: (CardError, "copying the value failed"),
    0xBC: (CardError, "RATS failed"),
    0xBE: (CardError, "the ISO 14443-4 exchange failed"),
    0xD1: (CardError, "powering the card up failed"),
    0xD2: (CardError, "powering the card down failed"),
    0xD3: (CardError, "the APDU failed"),
    0xD4: (CardError, "choosing the card's protocol failed"),
    0xD5: (ReaderError, "no such card slot"),
    0xD6: (CardError, "the card's check byte is wrong"),
    0xE0: (NoCardError, "no card answers"),
    0xE1: (CardError, "a framing error in the card's answer"),
    0xE2: (CardError, "several cards answered at once"),
    0xE3: (CardError, "a parity error in the card's answer"),
    0xE4: (CardError, "a CRC error in the card's answer"),
    0xE5: (CardError, "the card's answer was unexpected"),
    0xE6: (CardError, "the card's answer could not be decoded"),
    0xF1: (ReaderError, "the request reached the reader with a wrong checksum"),
    0xF2: (UnsupportedError, "this reader does not support it"),
    0xF3: (ReaderError, "the reader could not apply the setting"),
    0xF4: (ReaderError, "the reader refused a parameter"),
}
TABLE = StatusTable(statuses=_STATUSES, common=(BAD_CHECKSUM, 0xF2, 0xF4))
