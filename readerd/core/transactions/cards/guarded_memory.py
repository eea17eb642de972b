"""Reads and guarded writes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from readerd.api.card import Progress
from readerd.cards.layout import Key, Layout
from readerd.drivers.access import CardAccess
from readerd.errors import (
    AuthenticationError,
    CardError,
    GuardError,
    NoCardError,
    Outcome,
    ReaderdError,
    ReaderError,
    UnsupportedError,
    UsageError,
)


@contextmanager
def before_writing() -> Iterator[None]:
    """Whatever fails in here has changed nothing."""
    try:
        yield
    except ReaderdError as error:
        error.outcome = "not_written"
        raise


def with_outcome(
    error: ReaderdError, outcome: Outcome, words: str, written: int = 0
) -> ReaderdError:
    return type(error)(f"{error}; {words}", code=error.code, outcome=outcome, written=written)


class Memory:
    """`checkpoint` raises when long work must not go on. It never parts a write and its check."""

    def __init__(self, access: CardAccess, layout: Layout, checkpoint: Callable[[], None]) -> None:
        self.access = access
        self.layout = layout
        self.checkpoint = checkpoint

    def name(self, units: range) -> str:
        unit = self.layout.unit
        return f"{unit} {units[0]}" if len(units) == 1 else f"{unit}s {units[0]} to {units[-1]}"

    async def read(self, units: range, key: Key, progress: Progress | None = None) -> bytes:
        layout = self.layout
        layout.check_range(units.start, len(units))
        for address, what in layout.unreadable.items():
            if address in units:
                raise UnsupportedError(f"{layout.unit} {address} holds {what}, and cannot be read")
        parts = []
        for step in layout.steps(units, layout.read_step):
            self.checkpoint()
            parts.append(await self.read_step(step, key))
            if progress:
                progress(step.stop - units.start, len(units))
        return b"".join(parts)

    async def read_step(self, step: range, key: Key) -> bytes:
        await self.access.prepare(step.start, key)
        data = await self.access.read(step.start, len(step))
        if len(data) != len(step) * self.layout.unit_size:
            raise ReaderError(f"the reader gave {len(data)} bytes for {self.name(step)}")
        return data

    def check_write(self, address: int, data: bytes, force: bool) -> range:
        """The units that the write would cover, if it is allowed."""
        layout, size = self.layout, self.layout.unit_size
        if len(data) % size:
            raise UsageError(
                f"{len(data)} bytes are no whole number of {layout.unit}s, which have {size} bytes"
            )
        units = range(address, address + len(data) // size)
        layout.check_range(address, len(units))
        for unit in units:
            if what := layout.read_only.get(unit):
                raise GuardError(f"{layout.unit} {unit} ({what}) cannot be written")
            if (what := layout.dangers.get(unit)) and not force:
                raise GuardError(
                    f"writing {layout.unit} {unit} ({what}) can ruin the card, and needs force"
                )
            start = (unit - address) * size
            layout.check_content(unit, data[start : start + size])
        return units

    async def write(
        self, address: int, data: bytes, key: Key, force: bool, progress: Progress | None = None
    ) -> None:
        with before_writing():
            units = self.check_write(address, data, force)
        size = self.layout.unit_size
        for step in self.layout.steps(units, self.layout.write_step):
            done = step.start - address
            try:
                await self.write_step(step, data[done * size : (step.stop - address) * size], key)
            except ReaderdError as error:
                before = self.name(range(address, step.start)) if done else ""
                raise self.failure(error, step, before, done) from None
            if progress:
                progress(done + len(step), len(units))

    def failure(self, error: ReaderdError, step: range, before: str, done: int) -> ReaderdError:
        """The error of a whole write, from that of a step. `before` names what is in place."""
        if error.outcome != "not_written":
            half = "half written" if len(step) > 1 else "written or not"
            words = f"{self.name(step)} may be {half}" + (f", after {before}" if done else "")
            return with_outcome(error, "unknown", words, done)
        if done:
            return with_outcome(error, "partial", f"written so far: {before}", done)
        return with_outcome(error, "not_written", "nothing was written")

    async def write_step(self, step: range, data: bytes, key: Key) -> None:
        """Writes once and reads back. An error's outcome is "not_written" only if that is sure."""
        can_read_back = not any(address in self.layout.unreadable for address in step)
        with before_writing():
            self.checkpoint()
            old = await self._old_content(step, key) if can_read_back else None
            await self.access.prepare(step.start, key)
        try:
            await self.access.write(step.start, data)
        except ReaderdError as error:
            if (
                error.outcome == "not_written"
                or isinstance(error, NoCardError)
                or not can_read_back
                or self._shows_little(step.start, data)
            ):
                raise
            await self._settle(error, step, old, data, key)
            return
        try:
            if can_read_back and not await self._is_in_place(step, data, key):
                raise CardError(f"{self.name(step)} reads back other than it was written")
        except ReaderdError as error:
            error.outcome = "unknown"
            raise

    def _shows_little(self, address: int, data: bytes) -> bool:
        """Locks and counters can read back as if a failed write had worked. New keys cannot."""
        return address in self.layout.dangers and not self.layout.new_keys(address, data)

    async def _old_content(self, step: range, key: Key) -> bytes | None:
        """A write can tear, so only this can show later that a failed one changed nothing."""
        if self.layout.write_step > 1 or step.start in self.layout.dangers:
            return None
        try:
            return await self.read_step(step, key)
        except (NoCardError, AuthenticationError):
            raise
        except CardError:
            return None

    async def _settle(
        self, error: ReaderdError, step: range, old: bytes | None, data: bytes, key: Key
    ) -> None:
        """Only the reply may have been lost: the card itself says whether the write failed."""
        with suppress(ReaderdError):
            if await self._is_in_place(step, data, key):
                return
            if old is not None and await self.read_step(step, key) == old:
                error.outcome = "not_written"
        raise error

    async def _is_in_place(self, step: range, data: bytes, key: Key) -> bool:
        *others, reading = self.layout.new_keys(step.start, data) or [key]
        for other in others:
            await self.access.prepare(step.start, other)
        parts = self.layout.steps(step, self.layout.read_step)
        read = b"".join([await self.read_step(part, reading) for part in parts])
        return self.layout.reads_back(step.start, data, read)
