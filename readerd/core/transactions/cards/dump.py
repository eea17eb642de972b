"""Dumps a card: reads every unit that a known key gives access to."""

from collections.abc import Iterator

from readerd.api.card import Progress
from readerd.cards.dump import Dump, DumpEntry
from readerd.cards.layout import Key, Layout
from readerd.core.transactions.cards.guarded_memory import GuardedMemory
from readerd.errors import AuthenticationError, CardError, NoCardError

_BYTES_IN_A_ROW = 16


def consecutive_ranges(addresses: list[int]) -> Iterator[range]:
    """Groups consecutive addresses into ranges, keeping their order."""
    start = 0
    for end, address in enumerate(addresses, 1):
        if end == len(addresses) or addresses[end] != address + 1:
            yield range(addresses[start], address + 1)
            start = end


def move_to_front(keys: list[Key], key: Key) -> None:
    """Moves the key to the front, since a key that opened one sector often opens the next."""
    keys.insert(0, keys.pop(keys.index(key)))


async def take_dump(memory: GuardedMemory, keys: list[Key], progress: Progress | None) -> Dump:
    """Reads the card sector by sector. Raises NoCardError if it leaves."""
    layout, tag = memory.layout, memory.access.tag
    reading = _DumpReader(memory, progress)
    address = 0
    while address < layout.units:
        sector = layout.sector(address)
        await reading.read_sector(sector, keys)
        address = sector.stop
    return Dump(
        uid=tag.uid,
        technology=tag.technology,
        product=tag.product,
        unit=layout.unit,
        unit_size=layout.unit_size,
        units=layout.units,
        entries=list(_entries(layout, reading.contents, reading.causes)),
    )


class _DumpReader:
    """Collects the content of each unit, or the reason why it could not be read."""

    def __init__(self, memory: GuardedMemory, progress: Progress | None) -> None:
        self.contents: dict[int, bytes] = {}
        self.causes = {
            address: f"it holds {what}" for address, what in memory.layout.unreadable.items()
        }
        self._memory = memory
        self._progress = progress
        self._done = 0

    async def read_sector(self, sector: range, keys: list[Key]) -> None:
        layout = self._memory.layout
        missing = [address for address in sector if address not in layout.unreadable]
        for key in list(keys):
            try:
                for run in consecutive_ranges(missing):
                    for step in layout.steps(run, layout.read_step):
                        await self._read(step, key)
            except AuthenticationError:
                pass
            before, missing = missing, [unit for unit in missing if unit not in self.contents]
            if missing != before:
                move_to_front(keys, key)
            if not missing:
                break
        self._advance(sector.stop)

    async def _read(self, step: range, key: Key) -> None:
        size = self._memory.layout.unit_size
        try:
            data = await self._memory.read(step, key)
        except (NoCardError, AuthenticationError):
            raise
        except CardError as error:
            self.causes |= dict.fromkeys(step, str(error))
            if len(step) > 1 and size > 1:  # one protected unit must not hide its neighbours
                for address in step:
                    await self._read(range(address, address + 1), key)
            return
        for index, address in enumerate(step):
            self.contents[address] = data[index * size : (index + 1) * size]
        self._advance(step.stop)

    def _advance(self, done: int) -> None:
        if self._progress and done > self._done:
            self._done = done
            self._progress(done, self._memory.layout.units)


def _entries(
    layout: Layout, contents: dict[int, bytes], causes: dict[int, str]
) -> Iterator[DumpEntry]:
    row = _BYTES_IN_A_ROW if layout.unit_size == 1 else 1
    for whole in layout.steps(range(layout.units), row):
        is_read = all(address in contents for address in whole)
        for units in [whole] if is_read else layout.steps(whole, 1):
            address = units.start
            if address in contents:
                data = b"".join(contents[unit] for unit in units)
                yield DumpEntry(address=address, data=data, note=layout.describe(address, data))
            else:
                cause = causes.get(address, "no known key opens it")
                yield DumpEntry(address=address, data=None, note=f"not read: {cause}")
