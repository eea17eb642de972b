"""The shape of a card's memory, and where writing can ruin it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from readerd.errors import UsageError


@dataclass(frozen=True, slots=True)
class Key:
    """A key or password. `value` is None when the caller gave none: use the factory's."""

    value: bytes | None = field(default=None, repr=False)
    type: Literal["A", "B"] = "A"


@dataclass(frozen=True)
class Layout:
    """Subclass it where a card's rules go beyond these fields."""

    unit: str
    """`block`, `page`, `register` or `byte`."""
    unit_size: int
    units: int
    key_size: int = 0
    """0 for a card that takes no key."""
    key_types: tuple[Literal["A", "B"], ...] = ("A",)
    read_step: int = 1
    """The most units that one read of the driver moves."""
    write_step: int = 1
    """Likewise for a write."""
    dangers: Mapping[int, str] = field(default_factory=dict)
    """Units that need `force`, with what they hold."""
    identity: Mapping[int, str] = field(default_factory=dict)
    """Units that belong to this very card, with what they hold. A restore never writes them."""
    read_only: Mapping[int, str] = field(default_factory=dict)
    """Units that cannot be written, with what they hold."""
    unreadable: Mapping[int, str] = field(default_factory=dict)
    """Units that never show their content, with what they hold. Writes are not read back."""

    def check_range(self, address: int, count: int) -> None:
        if address + count > self.units:
            raise UsageError(
                f"{self.unit} {max(address, self.units)} is past the end of this card, "
                f"which has {self.unit}s 0 to {self.units - 1}"
            )

    def steps(self, units: range, step: int) -> Iterator[range]:
        """Splits `units` into runs that the driver moves at once."""
        start = units.start
        while start < units.stop:
            stop = min(start + step, units.stop, self.sector(start).stop)
            yield range(start, stop)
            start = stop

    def sector(self, address: int) -> range:
        """The units that share their keys with this one."""
        return range(self.units)

    def rights_unit(self, address: int) -> int | None:
        """The unit that says which key may write this one."""
        return None

    def may_write(self, address: int, key: Key, rights: bytes) -> bool:
        """`rights` is the content of the `rights_unit`."""
        return True

    def check_content(self, address: int, data: bytes) -> None:
        """Raises GuardError for a unit's content that is refused even with `force`."""

    def why_not_restore(self, address: int, data: bytes) -> str | None:
        """Why this content, as a dump has it, must not be written back even with `force`."""
        return None

    def restore_rank(self, address: int) -> int:
        """Low ranks are restored first, so that no lock keeps out what follows."""
        return int(address in self.dangers)

    def new_keys(self, address: int, written: bytes) -> list[Key]:
        """The keys that a write has set. Each must work afterwards; the last one reads back."""
        return []

    def reads_back(self, address: int, written: bytes, read: bytes) -> bool:
        """Whether reading `read` shows that `written` is in place."""
        return written == read

    def describe(self, address: int, data: bytes) -> str | None:
        """A unit's note in a dump."""
        return self.dangers.get(address) or self.identity.get(address)
