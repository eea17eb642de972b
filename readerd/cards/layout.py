"""The layout of a card's memory, and where writing can ruin it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from readerd.errors import UsageError


@dataclass(frozen=True, slots=True)
class Key:
    """A key or password. If `value` is None, the caller gave none and the factory key applies."""

    value: bytes | None = field(default=None, repr=False)
    type: Literal["A", "B"] = "A"


@dataclass(frozen=True)
class Layout:
    """A card's units, keys and dangerous units. Subclass it for rules beyond these fields."""

    unit: str
    """`block`, `page`, `register` or `byte`."""
    unit_size: int
    units: int
    key_size: int = 0
    """0 for a card that takes no key."""
    key_types: tuple[Literal["A", "B"], ...] = ("A",)
    read_step: int = 1
    """The most units that the driver reads at once."""
    write_step: int = 1
    """The most units that the driver writes at once."""
    dangers: Mapping[int, str] = field(default_factory=dict)
    """Units that need `force`, with what they hold."""
    identity: Mapping[int, str] = field(default_factory=dict)
    """Units that identify this card, with what they hold. A restore never writes them."""
    read_only: Mapping[int, str] = field(default_factory=dict)
    """Units that cannot be written, with what they hold."""
    unreadable: Mapping[int, str] = field(default_factory=dict)
    """Units that never show their content, with what they hold. Writes are not read back."""

    def check_range(self, address: int, count: int) -> None:
        """Raises UsageError if the units reach past the end of the card."""
        if address + count > self.units:
            raise UsageError(
                f"{self.unit} {max(address, self.units)} is past the end of this card, "
                f"which has {self.unit}s 0 to {self.units - 1}"
            )

    def steps(self, units: range, step: int) -> Iterator[range]:
        """Splits `units` into ranges of at most `step` that do not cross a sector boundary."""
        start = units.start
        while start < units.stop:
            stop = min(start + step, units.stop, self.sector(start).stop)
            yield range(start, stop)
            start = stop

    def sector(self, address: int) -> range:
        """Returns the units that share their keys with this one."""
        return range(self.units)

    def rights_unit(self, address: int) -> int | None:
        """Returns the unit that says which key may write this one, if there is one."""
        return None

    def may_write(self, address: int, key: Key, rights: bytes) -> bool:
        """Returns whether `key` may write the unit.

        `rights` is the content of its `rights_unit`.
        """
        return True

    def check_content(self, address: int, data: bytes) -> None:
        """Raises GuardError for a unit's content that is refused even with `force`."""

    def why_not_restore(self, address: int, data: bytes) -> str | None:
        """Returns why this dumped content must not be restored even with `force`, or None."""
        return None

    def restore_rank(self, address: int) -> int:
        """Returns the unit's place in a restore, lowest first. Locks must come after the data."""
        return int(address in self.dangers)

    def new_keys(self, address: int, written: bytes) -> list[Key]:
        """Returns the keys that a write sets.

        Each is tested; the last is used for the read-back.
        """
        return []

    def reads_back(self, address: int, written: bytes, read: bytes) -> bool:
        """Returns whether reading `read` proves that `written` was stored."""
        return written == read

    def describe(self, address: int, data: bytes) -> str | None:
        """Returns the unit's note for a dump."""
        return self.dangers.get(address) or self.identity.get(address)
