"""The cryptography of OSDP's secure channel, for either side. It needs the extra `crypto`."""

from collections.abc import Callable
from hmac import compare_digest

from readerd.cards import aes
from readerd.drivers.osdp.codec import MAC_SIZE, REPLY, Block, Frame, finish, message

KEY_SIZE = 16
RANDOM_SIZE = 8
DEFAULT_KEY = bytes(range(0x30, 0x40))
"""The published key that a reader accepts in install mode."""


class SecureChannel:
    """The keys of one session, and its chain of MACs.

    Commands and replies alternate, and each MAC starts from the one before it. So a frame
    cannot be replayed or left out.
    """

    def __init__(self, key: bytes, challenge: bytes) -> None:
        self._challenge = challenge
        self._enc, self._mac1, self._mac2 = (
            aes.encrypt(key, bytes([1, kind]) + challenge[:6] + bytes(8)) for kind in (0x82, 1, 2)
        )
        self._last_mac = aes.ZERO_IV
        # Each frame needs one block under this key. Setting up a cipher costs more than using it.
        self._encrypt_last_block = _block_cipher(self._mac2)

    def reader_proof(self, random: bytes) -> bytes:
        """Returns the cryptogram of a reader that has the key, and chose `random`."""
        return aes.encrypt(self._enc, self._challenge + random)

    def controller_proof(self, random: bytes) -> bytes:
        """Returns the controller's cryptogram."""
        return aes.encrypt(self._enc, random + self._challenge)

    def start(self, random: bytes) -> bytes:
        """Starts the chain, and returns its first MAC."""
        self._last_mac = aes.encrypt(
            self._mac2, aes.encrypt(self._mac1, self.controller_proof(random))
        )
        return self._last_mac

    def seal(self, address: int, sequence: int, code: int, data: bytes) -> bytes:
        """Returns the next frame, with its data encrypted and its MAC."""
        if address & REPLY:
            block = Block.ENCRYPTED_REPLY if data else Block.REPLY
        else:
            block = Block.ENCRYPTED_COMMAND if data else Block.COMMAND
        if data:
            data = aes.encrypt(self._enc, _padded(data), self._data_iv())
        signed = message(address, sequence, code, data, bytes([block]))
        self._last_mac = self._mac(signed)
        return finish(signed + self._last_mac[:MAC_SIZE])

    def unseal(self, frame: Frame) -> bytes | None:
        """Returns the data of the other side's next frame.

        Returns None, and keeps its state, if the MAC is missing or wrong or the data is malformed.
        """
        mac, data = self._mac(frame.signed), frame.data
        if not compare_digest(mac[:MAC_SIZE], frame.mac):
            return None
        if data and frame.block[0] in (Block.ENCRYPTED_COMMAND, Block.ENCRYPTED_REPLY):
            if len(data) % 16:
                return None
            data = aes.decrypt(self._enc, data, self._data_iv()).rstrip(b"\0")
            if not data.endswith(b"\x80"):
                return None
            data = data[:-1]
        self._last_mac = mac
        return data

    def _data_iv(self) -> bytes:
        return bytes(byte ^ 0xFF for byte in self._last_mac)

    def _mac(self, signed: bytes) -> bytes:
        blocks, iv = _padded(signed) if len(signed) % 16 else signed, self._last_mac
        if len(blocks) > 16:
            iv = aes.encrypt(self._mac1, blocks[:-16], iv)[-16:]
        chained = int.from_bytes(blocks[-16:]) ^ int.from_bytes(iv)
        return self._encrypt_last_block(chained.to_bytes(16))


def _padded(data: bytes) -> bytes:
    return data + b"\x80" + bytes(-(len(data) + 1) % 16)


def _block_cipher(key: bytes) -> Callable[[bytes], bytes]:
    # Imported here, so that `secure_key: off` works without the extra.
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update
