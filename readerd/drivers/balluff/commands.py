"""Every Balluff job: `await reader.call(Read(address=0, count=16))`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from readerd.command import CardBytes, Command, R
from readerd.drivers.balluff import memory
from readerd.drivers.balluff.handshake import Flow, Job
from readerd.drivers.balluff.memory import Address, Count, ProgramNumber, Records, TagSize
from readerd.drivers.balluff.statuses import TABLE
from readerd.drivers.packing import Number
from readerd.errors import UsageError
from readerd.values import HexBytes

_RANGE = (Number("address", 2), Number("count", 2))
_PROGRAM = (Number("program"),)
_READING = (0x01, 0x02, 0x03, 0x06, 0x09, 0x0D, 0x0E, 0x20)
_WRITING = (0x01, 0x04, 0x05, 0x06, 0x09, 0x0D, 0x0E, 0x20)
# Twice the manual's times.
_SECONDS_TO_READ_A_BYTE = 2 * 0.12 / 32
_SECONDS_TO_WRITE_A_BYTE = 2 * 0.01
_LARGEST_PAGE = 64
_ASSUMED = "The manual describes the job; its handshake is taken to be that of a plain one."


class BalluffCommand(Command[R]):
    """A command that the processor runs as one job."""

    CODE: ClassVar[int]
    WIRE: ClassVar[Sequence[Number]] = ()
    FLOW: ClassVar[Flow] = Flow.READ
    WRITES_TAG: ClassVar[bool] = False
    STATUSES: ClassVar[Mapping[int, str]] = TABLE.meanings(0x0C)

    def job(self) -> Job:
        """Returns the job for the handshake. Raises UsageError if a parameter is missing."""
        raise NotImplementedError

    def seconds(self) -> float:
        """The longest that the processor may work on this job without showing progress."""
        job = self.job()
        moved = job.count + len(job.data)
        # Whole pages are read, so each range can take a page more than its bytes.
        ranges = min(moved, memory.MAX_RECORDS) if self.WIRE is _PROGRAM else 1
        reading = (moved + ranges * _LARGEST_PAGE) * _SECONDS_TO_READ_A_BYTE * self.USES_CARD
        writes = self.WRITES_TAG or self.FLOW is Flow.WRITE
        return reading + writes * moved * _SECONDS_TO_WRITE_A_BYTE

    def _job(self, *values: int, count: int = 0, data: bytes = b"") -> Job:
        parameters = (part.pack(value) for part, value in zip(self.WIRE, values, strict=True))
        return Job(self.NAME, bytes([self.CODE]) + b"".join(parameters), self.FLOW, count, data)


class _RangeCommand(BalluffCommand[R]):
    """A job on one range of the tag."""

    WIRE = _RANGE
    USES_CARD = True
    STATUSES = TABLE.meanings(*_READING)

    address: Address
    count: Count

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        memory.check_end(self.address, self.count)
        return self

    def job(self) -> Job:
        return self._job(self.address, self.count, count=self.count)


class _WriteCommand(BalluffCommand[None]):
    """A job that sends data to the tag."""

    FLOW = Flow.WRITE
    USES_CARD = True
    WRITES_TAG = True
    STATUSES = TABLE.meanings(*_WRITING)


class Read(_RangeCommand[HexBytes]):
    """Read bytes from the tag, in one job."""

    CODE = 0x01


class Write(_WriteCommand):
    """Write bytes to the tag, in one job and without reading them back."""

    CODE = 0x02
    WIRE = _RANGE

    address: Address
    data: CardBytes = Field(min_length=1)

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        memory.check_end(self.address, len(self.data))
        return self

    def job(self) -> Job:
        return self._job(self.address, len(self.data), data=self.data)


class ReadConfiguration(BalluffCommand[HexBytes]):
    """Read the processor's 6 configuration bytes."""

    CODE = 0x05

    def job(self) -> Job:
        return self._job(count=6)


class StoreProgram(BalluffCommand[None]):
    """Store a program in the processor. Those in the configuration are stored without asking."""

    CODE = 0x06
    WIRE = _PROGRAM
    FLOW = Flow.WRITE

    program: ProgramNumber
    records: Records
    """Up to 25 ranges, such as 5:7,75:3,312:17."""

    def job(self) -> Job:
        return self._job(self.program, data=memory.encode_program(self.records))


class StoreAutoReadAddress(BalluffCommand[None]):
    """Store where the processor reads when a tag comes. Set `auto_read_address` to match."""

    CODE = 0x07
    WIRE = (Number("address", 2),)
    FLOW = Flow.AT_ONCE

    address: Address

    def job(self) -> Job:
        return self._job(self.address)


class Copy(_RangeCommand[None]):
    """Copy bytes from head 1's tag to the same place on head 2's. Call it on head 1."""

    CODE = 0x11
    WRITES_TAG = True
    STATUSES = TABLE.meanings(*_READING, *_WRITING, 0x12)


class InitialiseCrc(_WriteCommand):
    """Prepare a tag for CRC_16, by writing all of its usable bytes."""

    CODE = 0x12
    WIRE = _RANGE
    DANGER = "it overwrites the whole tag"

    tag_size: TagSize | None = None
    """The bytes that the tag holds without CRC_16. By default, the setting `tag_size`."""
    data: CardBytes = b""
    """What the tag is to start with. The rest becomes zeros."""

    def job(self) -> Job:
        if self.tag_size is None:
            raise UsageError("tag_size: is required, here or in the configuration")
        usable = memory.USABLE_WITH_CRC[self.tag_size]
        if len(self.data) > usable:
            raise UsageError(f"data: with CRC_16, a tag of {self.tag_size} bytes holds {usable}")
        job = self._job(0, usable, data=self.data.ljust(usable, b"\0"))
        return replace(job, page_size=memory.page_size_of(self.tag_size))


class ReadProgram(BalluffCommand[HexBytes]):
    """Read the ranges of a program, as one run of bytes."""

    CODE = 0x21
    WIRE = _PROGRAM
    USES_CARD = True
    STATUSES = TABLE.meanings(*_READING)
    NOTE = _ASSUMED

    program: memory.NumberOrName
    """A name from the configuration, or a number."""
    count: int | None = Field(default=None, ge=1, le=memory.MAX_PROGRAM_BYTES)
    """The program's length, if readerd does not know its records."""

    def job(self) -> Job:
        if self.count is None:
            raise UsageError(
                f"count: is required, as the records of program {self.program} are unknown"
            )
        return self._job(int(self.program), count=self.count)


class WriteProgram(_WriteCommand):
    """Write one run of bytes to the ranges of a program, without reading them back."""

    CODE = 0x22
    WIRE = _PROGRAM
    NOTE = _ASSUMED

    program: memory.NumberOrName
    """A name from the configuration, or a number."""
    data: CardBytes = Field(min_length=1, max_length=memory.MAX_PROGRAM_BYTES)

    def job(self) -> Job:
        return self._job(int(self.program), data=self.data)


COMMANDS: tuple[type[BalluffCommand[Any]], ...] = (
    Read,
    Write,
    ReadConfiguration,
    StoreProgram,
    StoreAutoReadAddress,
    Copy,
    InitialiseCrc,
    ReadProgram,
    WriteProgram,
)
