"""The host's side of the MIFARE DESFire commands that verify and provision a card. No I/O.

An application id has its high byte first here, as people write it. The card gets it reversed.
Errors name the card's status word, and never any of its data.
"""

from enum import IntEnum
from hmac import compare_digest

from readerd.cards import aes
from readerd.cards import desfire_crypto as crypto
from readerd.cards.apdu import Dialogue, split_response
from readerd.cards.desfire_crypto import BLOCK_SIZE
from readerd.errors import CardError

CARD_LEVEL = bytes(3)
"""The application id that stands for the card itself."""
_KEY_NUMBER, _KEY_VERSION = b"\x00", b"\x01"
# Key 0 can be changed, and is needed to create or delete files. There is one key, of type AES.
_APPLICATION_SETTINGS = b"\x0b\x81"


class Instruction(IntEnum):
    """A command's code."""

    GET_CARD_UID = 0x51
    SELECT_APPLICATION = 0x5A
    AUTHENTICATE_AES = 0xAA
    CONTINUE = 0xAF
    CHANGE_KEY = 0xC4
    CREATE_APPLICATION = 0xCA


class Status(IntEnum):
    """A response's status word."""

    OK = 0x9100
    OUT_OF_MEMORY = 0x910E
    UNKNOWN_COMMAND = 0x911C
    BAD_CHECKSUM = 0x911E
    NO_SUCH_KEY = 0x9140
    WRONG_LENGTH = 0x917E
    NOT_PERMITTED = 0x919D
    BAD_PARAMETER = 0x919E
    NO_SUCH_APPLICATION = 0x91A0
    AUTHENTICATION_ERROR = 0x91AE
    CONTINUE = 0x91AF
    TOO_MANY_APPLICATIONS = 0x91CE
    EXISTS_ALREADY = 0x91DE


_MEANINGS = {status.value: status.name.lower().replace("_", " ") for status in Status}


def verify(application: bytes, key: bytes, challenge: bytes) -> Dialogue[bool]:
    """Returns whether the card proves that `key` is key 0 of the application."""
    if (yield from select(application)) != Status.OK:
        return False
    return (yield from authenticate(key, challenge)) is not None


def select(application: bytes) -> Dialogue[int]:
    """Selects an application, which ends any session. Returns the status word."""
    _, status = yield from _command(Instruction.SELECT_APPLICATION, application[::-1])
    return status


def authenticate(key: bytes, challenge: bytes) -> Dialogue[bytes | None]:
    """Runs AuthenticateAES with key 0. `challenge` is 16 random bytes, never used before.

    Returns the session key, or None unless the card proves that it holds `key`.
    """
    first, status = yield from _command(Instruction.AUTHENTICATE_AES, _KEY_NUMBER)
    if status != Status.CONTINUE or len(first) != BLOCK_SIZE:
        return None
    card_challenge = aes.decrypt(key, first)
    second = aes.encrypt(key, challenge + crypto.rotate(card_challenge), first)
    proof, status = yield from _command(Instruction.CONTINUE, second)
    # Any card can send the status. Only one with the key can encrypt our challenge.
    expected = aes.encrypt(key, crypto.rotate(challenge), second[-BLOCK_SIZE:])
    if status != Status.OK or not compare_digest(proof, expected):
        return None
    return crypto.session_key(challenge, card_challenge)


def create_application(application: bytes) -> Dialogue[int]:
    """Creates an application whose one AES key is all zeros. Returns the status word."""
    data = application[::-1] + _APPLICATION_SETTINGS
    _, status = yield from _command(Instruction.CREATE_APPLICATION, data)
    return status


def change_key(session_key: bytes, new_key: bytes) -> Dialogue[int]:
    """Replaces key 0, straight after `authenticate`, and ends the session. Returns the status."""
    plain = new_key + _KEY_VERSION
    plain += crypto.crc(bytes([Instruction.CHANGE_KEY]) + _KEY_NUMBER + plain)
    cryptogram = aes.encrypt(session_key, plain.ljust(2 * BLOCK_SIZE, b"\0"))
    _, status = yield from _command(Instruction.CHANGE_KEY, _KEY_NUMBER + cryptogram)
    return status


def refusal(what: str, status: int) -> CardError:
    """Returns the error for a step, such as "take its key", that ended with this status word."""
    meaning = f", {_MEANINGS[status]}" if status in _MEANINGS else ""
    return CardError(f"the card did not {what} (status {status:04X}{meaning})", code=status)


def _command(instruction: Instruction, data: bytes) -> Dialogue[tuple[bytes, int]]:
    return split_response((yield bytes([0x90, instruction, 0, 0, len(data)]) + data + b"\0"))
