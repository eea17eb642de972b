"""One head's buffer: a header of bits, the data, and perhaps the header once more."""

from dataclasses import dataclass
from enum import IntFlag


class In(IntFlag):
    """The processor's header, with the manual's names."""

    CP = 0x01  # a tag is present
    AA = 0x02  # the job is accepted
    AE = 0x04  # the job has ended
    AF = 0x08  # the job has failed
    IN = 0x10  # the digital input
    TO = 0x20  # toggles with each block
    HF = 0x40  # head fault
    BB = 0x80  # ready


class Out(IntFlag):
    """The host's header."""

    AV = 0x01  # there is a job
    GR = 0x04  # go to the ground state
    TI = 0x40  # toggles with each block
    CT = 0x80  # the tag has 64-byte pages


@dataclass(frozen=True, slots=True)
class Inputs:
    """One consistent reading of a head's input buffer."""

    header: In
    data: bytes

    @property
    def is_working(self) -> bool:
        """Whether the processor is ready and the head has no fault. If not, CP means nothing."""
        return self.header & (In.BB | In.HF) == In.BB

    @property
    def is_idle(self) -> bool:
        """Whether the head is ready and has no job: the manual's "ground state"."""
        return self.header & (In.BB | In.AA | In.AE | In.AF) == In.BB


@dataclass(frozen=True, slots=True)
class Framing:
    """The layout of a head's buffer."""

    size: int = 8
    double_header: bool = True

    @property
    def block(self) -> int:
        """The bytes that move in one step."""
        return self.size - 1 - self.double_header

    def is_torn(self, raw: bytes) -> bool:
        """Returns whether the buffer was read while it changed, or has the wrong size."""
        return len(raw) != self.size or (self.double_header and raw[0] != raw[-1])

    def decode(self, raw: bytes) -> Inputs | None:
        """Returns the buffer's header and data, or None if it is torn."""
        return None if self.is_torn(raw) else Inputs(In(raw[0]), raw[1 : 1 + self.block])

    def encode(self, header: int, data: bytes) -> bytes:
        """Returns an output buffer, with the data padded to a whole block."""
        first = bytes([header])
        return first + data.ljust(self.block, b"\0") + first * self.double_header
