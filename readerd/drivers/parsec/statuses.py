"""The result byte of a reply. The manual counts in decimal."""

from readerd.errors import (
    AuthenticationError,
    CardError,
    NoCardError,
    ReaderdError,
    ReaderError,
    UnsupportedError,
)

NO_ANSWER_IN_TIME = 27
WRONG_MODE = 40
BAD_CRC = 43
BAD_REQUESTS = (BAD_CRC, 44, 45, 46)
NO_STATUSES: dict[int, str] = {}

_STATUSES: dict[int, tuple[type[ReaderdError], str]] = {
    1: (NoCardError, "no card"),
    2: (CardError, "a CRC error in the card's answer"),
    3: (CardError, "the value would overflow or underflow"),
    4: (AuthenticationError, "authentication failed"),
    5: (CardError, "a parity error in the card's answer"),
    6: (CardError, "the card refused, or heard a CRC or parity error"),
    8: (CardError, "the check byte of the card's UID is wrong"),
    9: (AuthenticationError, "the key cannot be used"),
    10: (AuthenticationError, "the sector is not authenticated"),
    11: (CardError, "the card sent a wrong number of bits"),
    12: (CardError, "a wrong number of bytes came from the card, or in the request"),
    13: (ReaderError, "the reader's chip is idle"),
    14: (CardError, "the card refused to store the value"),
    15: (CardError, "writing failed"),
    16: (CardError, "the card refused the increment"),
    17: (CardError, "the card refused the decrement"),
    18: (CardError, "reading failed"),
    19: (CardError, "the card's answer overflowed the reader's buffer"),
    20: (ReaderError, "the reader has started its polling mode"),
    21: (CardError, "a framing error in the card's answer"),
    22: (ReaderError, "the reader's chip or its EEPROM could not be accessed"),
    23: (UnsupportedError, "this reader does not know the command"),
    24: (CardError, "several cards answered at once"),
    25: (ReaderError, "the reader's chip could not be reset or initialised"),
    26: (ReaderError, "the reader's chip answers wrongly"),
    27: (ReaderError, "no answer in time from the reader's chip, or from the card to a block"),
    28: (CardError, "the card has no bitwise anticollision"),
    30: (ReaderError, "the previous command was cut short"),
    40: (ReaderError, "the reader is in the mode for another type of card, or lacks this one"),
    41: (ReaderError, "that part of the EEPROM cannot be read"),
    42: (ReaderError, "that part of the EEPROM cannot be written"),
    43: (ReaderError, "the request reached the reader with a wrong CRC"),
    44: (ReaderError, "the request reached the reader without its end byte"),
    45: (ReaderError, "the reader's serial port is closed"),
    46: (ReaderError, "the reader's serial buffer overflowed"),
    47: (ReaderError, "the reader failed"),
    48: (CardError, "the card's UID has more than three cascade levels"),
    50: (ReaderError, "the ISO 14443-4 receive buffer overflowed"),
    51: (ReaderError, "a wrong number of ISO 14443-4 bytes to send"),
    53: (ReaderError, "the ISO 14443-4 send buffer overflowed"),
    54: (ReaderError, "that bit rate is not supported"),
    55: (ReaderError, "both directions need the same bit rate"),
    60: (ReaderError, "the reader refused a parameter"),
    100: (UnsupportedError, "this reader does not implement it"),
    101: (ReaderError, "the hardware's version is not 2.x"),
    102: (ReaderError, "the reader's chip is not authenticated"),
    103: (ReaderError, "the DES mode does not match the chip's configuration"),
    104: (ReaderError, "the reader's chip rejected the host's authentication"),
    106: (ReaderError, "the mode for loading master keys does not match the chip's configuration"),
    107: (ReaderError, "the lowest bits of the DES key's bytes are not zero"),
    108: (ReaderError, "the reader's chip rejected the master keys or access conditions"),
    109: (ReaderError, "an error in the chip's FIFO"),
    110: (ReaderError, "the address is out of range"),
    111: (ReaderError, "the reader's chip rejected the DES keys"),
    114: (ReaderError, "the select counter is not valid"),
    117: (ReaderError, "the test mode is not valid"),
    118: (ReaderError, "the self-test failed"),
    119: (ReaderError, "the chip's time-out counter misbehaved"),
    120: (ReaderError, "communication was aborted"),
    121: (ReaderError, "the base address is outside 200 to 3F0"),
    122: (ReaderError, "the reader's chip is starting or in reset"),
    123: (ReaderError, "a wrong value was passed"),
    124: (CardError, "the value block has a wrong format"),
    149: (ReaderError, "a wrong MAC token was passed"),
    150: (ReaderError, "the token of the reader's chip is wrong"),
    151: (CardError, "the block holds no value"),
}


def meaning(status: int) -> str:
    return _STATUSES[status][1] if status in _STATUSES else "an unknown result"


def meanings(*statuses: int) -> dict[int, str]:
    """For a command's declaration: these, and those that any command can get."""
    return {status: meaning(status) for status in sorted({*statuses, 23, *BAD_REQUESTS})}


def error_for(status: int, command: str) -> ReaderdError:
    kind = _STATUSES[status][0] if status in _STATUSES else ReaderError
    return kind(f"{command}: {meaning(status)} (result {status})", code=status)
