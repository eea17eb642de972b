"""A MIFARE DESFire EV1 with AES applications."""

from collections.abc import Callable
from secrets import token_bytes

from readerd.cards import aes
from readerd.cards import desfire_crypto as crypto
from readerd.cards.desfire import Instruction, Status
from readerd.cards.desfire_crypto import BLOCK_SIZE, KEY_SIZE
from readerd.testing.cards.processor import ProcessorCard
from readerd.testing.cards.type4 import Type4Application
from readerd.values import parse_hex, to_hex

_CARD_LEVEL = "000000"
_MAX_APPLICATIONS = 28
_ONE_AES_KEY = 0x81


class _Refusal(Exception):
    """The card answers with an error status."""

    def __init__(self, status: Status) -> None:
        self.status = status


def _require(condition: object, status: Status) -> None:
    if not condition:
        raise _Refusal(status)


class DesfireCard(ProcessorCard):
    """A DESFire as it leaves the factory. Authentication needs the extra `crypto`.

    It knows SelectApplication, CreateApplication with one AES key, AuthenticateAES, ChangeKey and
    GetCardUID. Its master key is the factory's DES key, with which it offers no authentication.
    """

    def __init__(self, uid: str = "04782E21801D80") -> None:
        super().__init__(uid, self._answer)
        self.keys: dict[str, bytes] = {}
        """Key 0 of each application, by its id, such as "F54230"."""
        self.free_create = True
        """Whether applications can be created without the master key."""
        self.draw_challenge: Callable[[], bytes] = lambda: token_bytes(BLOCK_SIZE)
        """Returns the card's random bytes for an authentication."""
        self.ndef: Type4Application | None = None
        """The NDEF application, after `format_ndef`."""
        self._selected = _CARD_LEVEL
        self._challenge: bytes | None = None
        self._session_key: bytes | None = None
        self._iv = aes.ZERO_IV

    def provision(self, application: str, site_key: str, system_id: str = "") -> None:
        """Leaves the card as `readerd provision` does. All three arguments are hex."""
        number = parse_hex(application)
        self.keys[to_hex(number)] = crypto.derive_key(
            parse_hex(site_key), self.uid_bytes, number, bytes.fromhex(system_id)
        )

    def format_ndef(self, message: bytes = b"", size: int = 255) -> None:
        """Makes it a Type 4 tag with this message. `memory` is the NDEF file, of `size` bytes."""
        if not len(message) + 2 <= size <= 0xFFFE:
            raise ValueError("size: expected room for the message and 2 bytes, up to 65534")
        self.memory[:] = (len(message).to_bytes(2) + message).ljust(size, b"\0")
        self.ndef = Type4Application(self.memory)

    def rats(self) -> bytes:
        ats = super().rats()
        self._select(_CARD_LEVEL)
        return ats

    def _answer(self, apdu: bytes) -> bytes:
        if apdu[:1] == b"\x00" and self.ndef:
            self._selected, self._challenge, self._session_key = _CARD_LEVEL, None, None
            return self.ndef.answer(apdu)
        if apdu[:1] != b"\x90":
            return b"\x6a\x82" if apdu[:2] == b"\x00\xa4" else b"\x6e\x00"
        try:
            answer, status = self._run(apdu)
        except _Refusal as refusal:
            answer, status, self._session_key = b"", refusal.status, None
        return answer + status.to_bytes(2)

    def _run(self, apdu: bytes) -> tuple[bytes, Status]:
        challenge, self._challenge = self._challenge, None
        data = apdu[5:-1]
        framing = b"\0\0" + (bytes([len(data) % 256]) + data if data else b"") + b"\0"
        _require(apdu[2:] == framing, Status.WRONG_LENGTH)
        match apdu[1], len(data):
            case Instruction.SELECT_APPLICATION, 3:
                self._select(to_hex(data[::-1]))
            case Instruction.CREATE_APPLICATION, 5:
                self._create(to_hex(data[2::-1]), data[4])
            case Instruction.AUTHENTICATE_AES, 1:
                return self._start_authentication(data[0]), Status.CONTINUE
            case Instruction.CONTINUE, 32:
                return self._finish_authentication(challenge, data), Status.OK
            case Instruction.CHANGE_KEY, 33:
                self._change_key(data[0], data[1:])
            case Instruction.GET_CARD_UID, 0:
                return self._encrypted_uid(), Status.OK
            case _:
                _require(apdu[1] in list(Instruction), Status.UNKNOWN_COMMAND)
                raise _Refusal(Status.WRONG_LENGTH)
        return b"", Status.OK

    def _select(self, application: str) -> None:
        _require(application in (*self.keys, _CARD_LEVEL), Status.NO_SUCH_APPLICATION)
        self._selected, self._challenge, self._session_key = application, None, None
        if self.ndef:
            self.ndef.deselect()

    def _create(self, application: str, key_settings: int) -> None:
        _require(self._selected == _CARD_LEVEL, Status.NOT_PERMITTED)
        _require(self.free_create, Status.AUTHENTICATION_ERROR)
        _require(application != _CARD_LEVEL and key_settings == _ONE_AES_KEY, Status.BAD_PARAMETER)
        _require(application not in self.keys, Status.EXISTS_ALREADY)
        _require(len(self.keys) < _MAX_APPLICATIONS, Status.TOO_MANY_APPLICATIONS)
        self.keys[application] = crypto.FACTORY_KEY

    def _start_authentication(self, key_number: int) -> bytes:
        _require(key_number == 0, Status.NO_SUCH_KEY)
        _require(self._selected in self.keys, Status.AUTHENTICATION_ERROR)
        self._challenge, self._session_key = self.draw_challenge(), None
        self._iv = aes.encrypt(self.keys[self._selected], self._challenge)
        return self._iv

    def _finish_authentication(self, own: bytes | None, data: bytes) -> bytes:
        if own is None:
            raise _Refusal(Status.UNKNOWN_COMMAND)
        key = self.keys[self._selected]
        plain = aes.decrypt(key, data, self._iv)
        hosts, proof = plain[:BLOCK_SIZE], plain[BLOCK_SIZE:]
        _require(proof == crypto.rotate(own), Status.AUTHENTICATION_ERROR)
        self._session_key, self._iv = crypto.session_key(hosts, own), aes.ZERO_IV
        return aes.encrypt(key, crypto.rotate(hosts), data[BLOCK_SIZE:])

    def _change_key(self, key_number: int, cryptogram: bytes) -> None:
        plain = aes.decrypt(self._require_session(), cryptogram, self._iv)
        _require(key_number == 0, Status.NO_SUCH_KEY)
        key_and_version, rest = plain[: KEY_SIZE + 1], plain[KEY_SIZE + 1 :]
        checksum = crypto.crc(bytes([Instruction.CHANGE_KEY, key_number]) + key_and_version)
        _require(rest == checksum.ljust(len(rest), b"\0"), Status.BAD_CHECKSUM)
        self.keys[self._selected], self._session_key = plain[:KEY_SIZE], None

    def _encrypted_uid(self) -> bytes:
        key = self._require_session()
        iv = crypto.cmac(key, bytes([Instruction.GET_CARD_UID]), self._iv)
        plain = self.uid_bytes + crypto.crc(self.uid_bytes + b"\0")
        self._iv = aes.encrypt(key, plain.ljust(BLOCK_SIZE, b"\0"), iv)
        return self._iv

    def _require_session(self) -> bytes:
        if self._session_key is None:
            raise _Refusal(Status.AUTHENTICATION_ERROR)
        return self._session_key
