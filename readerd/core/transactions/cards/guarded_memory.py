"""Card reads, and writes with guards and read-back."""

from collections.abc import Callable
from contextlib import suppress

from readerd.api.card import Progress
from readerd.cards.layout import Key, Layout
from readerd.drivers.access import CardAccess, before_writing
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


def with_outcome(
    error: ReaderdError, outcome: Outcome, words: str, written: int = 0
) -> ReaderdError:
    """Returns a copy of the error with this outcome, and with `words` added to its message."""
    return type(error)(f"{error}; {words}", code=error.code, outcome=outcome, written=written)


class GuardedMemory:
    """The memory of the selected card. Every write passes its guards and is read back.

    `checkpoint` raises if long work must stop. It is never called between a write and its read-
    back.
    """

    def __init__(self, access: CardAccess, layout: Layout, checkpoint: Callable[[], None]) -> None:
        self.access = access
        self.layout = layout
        self.checkpoint = checkpoint

    def name(self, units: range) -> str:
        """Returns a text such as "blocks 4 to 6"."""
        unit = self.layout.unit
        return f"{unit} {units[0]}" if len(units) == 1 else f"{unit}s {units[0]} to {units[-1]}"

    async def read(self, units: range, key: Key, progress: Progress | None = None) -> bytes:
        """Reads any range. Raises UsageError if it is past the end or unreadable."""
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
        """Reads one of `Layout.steps`. Raises ReaderError if the reply has the wrong length."""
        await self.access.prepare(step.start, key)
        data = await self.access.read(step.start, len(step))
        if len(data) != len(step) * self.layout.unit_size:
            raise ReaderError(f"the reader returned {len(data)} bytes for {self.name(step)}")
        return data

    def check_write(self, address: int, data: bytes, force: bool) -> range:
        """Returns the units that the write would cover. Raises GuardError or UsageError."""
        layout, size = self.layout, self.layout.unit_size
        if len(data) % size:
            raise UsageError(
                f"{len(data)} bytes are not a whole number of {layout.unit}s of {size} bytes"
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
        """Checks the whole write first, and then writes step by step. Errors have an `outcome`."""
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
        """Turns a step's error into that of the whole write. `before` names what was written."""
        if error.outcome != "not_written":
            half = "half written" if len(step) > 1 else "written or not"
            words = f"{self.name(step)} may be {half}" + (f", after {before}" if done else "")
            return with_outcome(error, "unknown", words, done)
        if done:
            return with_outcome(error, "partial", f"written so far: {before}", done)
        return with_outcome(error, "not_written", "nothing was written")

    async def write_step(self, step: range, data: bytes, key: Key) -> None:
        """Writes once and reads back.

        An error's outcome is `not_written` only if that is certain.
        """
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
                or self._read_back_is_unreliable(step.start, data)
            ):
                raise
            await self._check_failed_write(error, step, old, data, key)
            return
        try:
            if can_read_back and not await self._verify(step, data, key):
                raise CardError(f"{self.name(step)} does not read back as written")
        except ReaderdError as error:
            error.outcome = "unknown"
            raise

    def _read_back_is_unreliable(self, address: int, data: bytes) -> bool:
        """Locks and counters can read back as if a failed write had worked. New keys cannot."""
        return address in self.layout.dangers and not self.layout.new_keys(address, data)

    async def _old_content(self, step: range, key: Key) -> bytes | None:
        """Reads the unit first.

        A write can tear, so only this can prove that it changed nothing.
        """
        if self.layout.write_step > 1 or step.start in self.layout.dangers:
            return None
        try:
            await self.access.prepare(step.start, key)
            # A unit may be writable although it cannot be read with this key.
            with suppress(AuthenticationError):
                return await self.access.read(step.start, len(step))
        except (NoCardError, AuthenticationError):
            raise
        except CardError:
            pass
        return None

    async def _check_failed_write(
        self, error: ReaderdError, step: range, old: bytes | None, data: bytes, key: Key
    ) -> None:
        """Raises `error` unless the card holds the new data: perhaps only the reply was lost."""
        with suppress(ReaderdError):
            if await self._verify(step, data, key):
                return
            if old is not None and await self.read_step(step, key) == old:
                error.outcome = "not_written"
        raise error

    async def _verify(self, step: range, data: bytes, key: Key) -> bool:
        *others, reading = self.layout.new_keys(step.start, data) or [key]
        for other in others:
            await self.access.prepare(step.start, other)
        parts = self.layout.steps(step, self.layout.read_step)
        read = b"".join([await self.read_step(part, reading) for part in parts])
        return self.layout.reads_back(step.start, data, read)
