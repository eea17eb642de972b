"""AES-128 in CBC mode, for DESFire and OSDP. It needs the extra `crypto`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.ciphers import Cipher
    from cryptography.hazmat.primitives.ciphers.modes import CBC

ZERO_IV = bytes(16)


def encrypt(key: bytes, data: bytes, iv: bytes = ZERO_IV) -> bytes:
    """Encrypts whole blocks in CBC mode."""
    encryptor = _cipher(key, iv).encryptor()
    return encryptor.update(data) + encryptor.finalize()


def decrypt(key: bytes, data: bytes, iv: bytes = ZERO_IV) -> bytes:
    """Decrypts whole blocks in CBC mode."""
    decryptor = _cipher(key, iv).decryptor()
    return decryptor.update(data) + decryptor.finalize()


def _cipher(key: bytes, iv: bytes) -> "Cipher[CBC]":
    # Imported on first use, because it is optional and takes about 8 MB of memory.
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    return Cipher(algorithms.AES128(key), modes.CBC(iv))
