"""APDUs of ISO 7816-4, and dialogues made of them."""

from collections.abc import Generator
from typing import TypeVar

T = TypeVar("T")

Dialogue = Generator[bytes, bytes, T]
"""Yields each APDU to send, and is sent the card's response with its status word."""


def split_response(response: bytes) -> tuple[bytes, int]:
    """Returns the data and the status word, which is 0 if the response is too short for one."""
    if len(response) < 2:
        return b"", 0
    return response[:-2], int.from_bytes(response[-2:])
