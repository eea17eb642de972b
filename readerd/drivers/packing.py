"""Encodes and decodes a binary command's parameters from one declaration.

Each kind of parameter has `pack`, which returns its bytes, and `show`, which describes them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from readerd.values import to_hex


@dataclass(frozen=True)
class Number:
    """An integer parameter."""

    name: str
    size: int = 1
    signed: bool = False
    order: Literal["little", "big"] = "little"

    def pack(self, value: int) -> bytes:
        return value.to_bytes(self.size, self.order, signed=self.signed)

    def show(self, data: bytes) -> str:
        return str(int.from_bytes(data, self.order, signed=self.signed))


@dataclass(frozen=True)
class Choice:
    """A parameter with a fixed set of values, each sent as one byte."""

    name: str
    codes: Mapping[Any, int]
    size: int = 1

    def pack(self, value: object) -> bytes:
        return bytes([self.codes[value]])

    def show(self, data: bytes) -> str:
        names = (str(value) for value, code in self.codes.items() if code == data[0])
        return next(names, f"unknown ({to_hex(data)})")


@dataclass(frozen=True)
class Bytes:
    """A byte string; without `size`, the rest of the data. A `secret` is redacted in captures."""

    name: str
    size: int | None = None
    secret: bool = False

    def pack(self, value: bytes) -> bytes:
        return value

    def show(self, data: bytes) -> str:
        return "(blanked)" if self.secret else to_hex(data)


Part = Number | Choice | Bytes


def pack(parts: Sequence[Part], command: object) -> bytes:
    """Returns the command's parameters as bytes."""
    return b"".join(part.pack(getattr(command, part.name)) for part in parts)


def split(parts: Sequence[Part], data: bytes) -> list[tuple[Part, bytes]]:
    """Returns each part with its bytes. Raises ValueError if the length is wrong."""
    pieces, at = [], 0
    for part in parts:
        stop = max(at, len(data)) if part.size is None else at + part.size
        pieces.append((part, data[at:stop]))
        at = stop
    if at != len(data):
        raise ValueError(f"{len(data)} bytes of parameters, where {at} belong")
    return pieces


def explain(parts: Sequence[Part], data: bytes) -> tuple[bytes, dict[str, str]]:
    """Returns the bytes with secrets zeroed, and each parameter as text. Raises ValueError."""
    pieces = split(parts, data)
    redacted = b"".join(
        bytes(len(own)) if isinstance(part, Bytes) and part.secret else own for part, own in pieces
    )
    return redacted, {part.name: part.show(own) for part, own in pieces}
