"""A whole card's memory, as it is stored in a file."""

from typing import Literal

from pydantic import Field

from readerd.errors import UsageError
from readerd.values import HexBytes, Record


class DumpEntry(Record):
    """One or more units from `address` on. `data` is None for a unit that could not be read."""

    address: int
    data: HexBytes | None = Field(repr=False)
    note: str | None = None


class Dump(Record):
    """A card's memory. The card has `units` of its `unit`, each of `unit_size` bytes."""

    format: Literal["readerd-dump"] = "readerd-dump"
    version: Literal[1] = 1
    uid: str
    technology: str
    product: str | None
    unit: str
    unit_size: int = Field(ge=1, le=256)
    units: int = Field(ge=1, le=65536)
    entries: list[DumpEntry]

    def contents(self) -> dict[int, bytes]:
        """Returns the units that were read, by address. Raises UsageError for a bad entry."""
        contents: dict[int, bytes] = {}
        size = self.unit_size
        for entry in self.entries:
            data = entry.data or b""
            where = f"the dump's entry for {self.unit} {entry.address}"
            if len(data) % size:
                raise UsageError(f"{where} has {len(data)} bytes; a {self.unit} has {size}")
            if not 0 <= entry.address <= self.units - max(1, len(data) // size):
                raise UsageError(f"{where} lies outside its {self.units} {self.unit}s")
            for address, start in enumerate(range(0, len(data), size), entry.address):
                if address in contents:
                    raise UsageError(f"the dump gives {self.unit} {address} twice")
                contents[address] = data[start : start + size]
        return contents


class RestoreReport(Record):
    """The number of units written, and the reason for each unit that was skipped."""

    written: int
    skipped: dict[int, str]
