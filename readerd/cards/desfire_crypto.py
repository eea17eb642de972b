"""The AES-128 calculations of MIFARE DESFire. They need the extra `crypto`."""

import zlib

from readerd.cards import aes

BLOCK_SIZE = KEY_SIZE = 16
FACTORY_KEY = bytes(BLOCK_SIZE)
_DERIVATION_SIZE = 32
_CMAC_POLYNOMIAL = 1 << 128 | 0x87


def cmac(key: bytes, data: bytes, iv: bytes = aes.ZERO_IV, min_size: int = BLOCK_SIZE) -> bytes:
    """Returns the CMAC of `data`, chained from `iv` and padded to at least `min_size` bytes.

    A library's CMAC offers neither. With the defaults, this is the standard CMAC.
    """
    subkey = _double(int.from_bytes(aes.encrypt(key, bytes(BLOCK_SIZE))))
    size = max(min_size, len(data) + -len(data) % BLOCK_SIZE)
    if len(data) < size:
        data, subkey = (data + b"\x80").ljust(size, b"\0"), _double(subkey)
    masked = (int.from_bytes(data) ^ subkey).to_bytes(size)
    return aes.encrypt(key, masked, iv)[-BLOCK_SIZE:]


def derive_key(site_key: bytes, uid: bytes, application: bytes, system_id: bytes = b"") -> bytes:
    """Returns a card's own key, by NXP's AN10922. `application` has its high byte first.

    Raises ValueError if the inputs have more than 31 bytes together.
    """
    data = b"\x01" + uid + application[::-1] + system_id
    if len(data) > _DERIVATION_SIZE:
        room = len(system_id) - (len(data) - _DERIVATION_SIZE)
        raise ValueError(f"with a uid of {len(uid)} bytes, system_id can have at most {room} bytes")
    # AN10922 always pads to two blocks. The standard CMAC differs for 16 bytes or fewer.
    return cmac(site_key, data, min_size=_DERIVATION_SIZE)


def session_key(host_challenge: bytes, card_challenge: bytes) -> bytes:
    """Returns the key of the session that AuthenticateAES starts."""
    return host_challenge[:4] + card_challenge[:4] + host_challenge[12:] + card_challenge[12:]


def rotate(challenge: bytes) -> bytes:
    """Moves the first byte to the end."""
    return challenge[1:] + challenge[:1]


def crc(data: bytes) -> bytes:
    """Returns DESFire's checksum: CRC-32 without the last inversion, low byte first."""
    return (zlib.crc32(data) ^ 0xFFFFFFFF).to_bytes(4, "little")


def _double(value: int) -> int:
    return value << 1 ^ _CMAC_POLYNOMIAL * (value >> 127)
