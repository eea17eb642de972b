"""The sizes of BIS C tags, and programs: lists of ranges that the processor moves as one."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from readerd.values import Input

MAX_SIZE = 8192
MAX_PROGRAMS = 10
MAX_PROGRAM_BYTES = 2048
MAX_RECORDS = 25
PROGRAM_SIZE = 4 * MAX_RECORDS + 2

TagSize = Literal[128, 256, 511, 1023, 2047, 2048, 8192]
USABLE_WITH_CRC = {128: 120, 256: 240, 511: 450, 1023: 930, 2047: 1922, 2048: 1984, 8192: 7936}

Address = Annotated[int, Field(ge=0, lt=MAX_SIZE)]
Count = Annotated[int, Field(ge=1, le=MAX_SIZE)]
ProgramNumber = Annotated[int, Field(ge=1, le=MAX_PROGRAMS)]


def _check_number_or_name(value: object) -> object:
    """Raises one clear error, where pydantic would list one for each type of the union."""
    if not isinstance(value, str) and value not in range(1, MAX_PROGRAMS + 1):
        raise ValueError(f"expected a name, or a number from 1 to {MAX_PROGRAMS}")
    return value


NumberOrName = Annotated[ProgramNumber | str, BeforeValidator(_check_number_or_name)]


def page_size_of(tag_size: int) -> int:
    """Returns the size of the pages of a tag with so many bytes."""
    return 64 if tag_size > 1023 else 32


def check_end(address: int, count: int) -> None:
    """Raises ValueError if the range ends past the highest address of any tag."""
    if address + count > MAX_SIZE:
        raise ValueError(f"{count} bytes from {address} on reach past address {MAX_SIZE - 1}")


class Span(Input):
    """`count` bytes from `address` on. As text, ADDRESS:COUNT."""

    address: Address
    count: Count

    @model_validator(mode="wrap")
    @classmethod
    def _accept_pair(cls, value: Any, validate: Any) -> Self:
        pair = value.split(":") if isinstance(value, str) else value
        if isinstance(pair, list | tuple):
            if len(pair) != 2:
                raise ValueError("a record is ADDRESS:COUNT")
            value = {"address": pair[0], "count": pair[1]}
        span: Self = validate(value)
        check_end(span.address, span.count)
        return span


def length_of(records: tuple[Span, ...]) -> int:
    """Returns the number of bytes that a program moves."""
    return sum(record.count for record in records)


def _check_records(records: tuple[Span, ...]) -> tuple[Span, ...]:
    if not 1 <= len(records) <= MAX_RECORDS:
        raise ValueError(f"a program has 1 to {MAX_RECORDS} records")
    if length_of(records) > MAX_PROGRAM_BYTES:
        raise ValueError(f"a program moves at most {MAX_PROGRAM_BYTES} bytes")
    return records


Records = Annotated[tuple[Span, ...], AfterValidator(_check_records)]


def encode_program(records: tuple[Span, ...]) -> bytes:
    """Returns the 102 bytes that store a program in the processor."""
    numbers = (number for record in records for number in (record.address, record.count))
    return b"".join(number.to_bytes(2, "little") for number in numbers).ljust(PROGRAM_SIZE, b"\xff")


class Program(Input):
    """A named list of ranges that the processor moves as one run of bytes."""

    number: ProgramNumber
    """Its place in the processor."""
    records: Records
    """The ranges that it reads or writes, in order."""
