"""A binary command's parameters as bytes, and back, from one declaration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from readerd.values import to_hex


@dataclass(frozen=True)
class Number:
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
    """One byte that stands for a value."""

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
    """Without a size, all the rest. A `secret` never shows in a capture."""

    name: str
    size: int | None = None
    secret: bool = False

    def pack(self, value: bytes) -> bytes:
        return value

    def show(self, data: bytes) -> str:
        return "(blanked)" if self.secret else to_hex(data)


Part = Number | Choice | Bytes


def pack(parts: Sequence[Part], command: object) -> bytes:
    return b"".join(part.pack(getattr(command, part.name)) for part in parts)


def split(parts: Sequence[Part], data: bytes) -> list[tuple[Part, bytes]]:
    """Each part with its bytes. Raises ValueError if the length does not fit."""
    pieces, at = [], 0
    for part in parts:
        stop = max(at, len(data)) if part.size is None else at + part.size
        pieces.append((part, data[at:stop]))
        at = stop
    if at != len(data):
        raise ValueError(f"{len(data)} bytes of parameters, where {at} belong")
    return pieces


def explain(parts: Sequence[Part], data: bytes) -> tuple[bytes, dict[str, str]]:
    """The bytes with secrets zeroed, and the fields in words. Raises ValueError."""
    pieces = split(parts, data)
    blanked = b"".join(
        bytes(len(own)) if isinstance(part, Bytes) and part.secret else own for part, own in pieces
    )
    return blanked, {part.name: part.show(own) for part, own in pieces}
