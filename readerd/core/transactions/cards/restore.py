"""Restores a dump to a card."""

from itertools import groupby

from readerd.api.card import Progress
from readerd.cards.dump import Dump, RestoreReport
from readerd.cards.layout import Key, Layout
from readerd.core.transactions.cards.dump import consecutive_ranges, move_to_front
from readerd.core.transactions.cards.guarded_memory import GuardedMemory
from readerd.drivers.access import before_writing
from readerd.errors import AuthenticationError, CardError, NoCardError, ReaderdError, UsageError


async def restore(
    memory: GuardedMemory, dump: Dump, keys: list[Key], force: bool, progress: Progress | None
) -> RestoreReport:
    """Checks the card's type, the content and the keys first, and then writes."""
    layout = memory.layout
    with before_writing():
        _check_fit(memory, dump)
        contents = dump.contents()
        causes = {
            unit: _why_skip(layout, unit, contents.get(unit), force) for unit in range(dump.units)
        }
        wanted = [address for address, cause in causes.items() if not cause]
        for address in wanted:
            layout.check_content(address, contents[address])
        key_for: dict[int, Key] = {}
        for _, sector in groupby(wanted, layout.sector):
            key_for |= await _find_keys(memory, list(sector), keys)
    done = 0
    for key, group in groupby(sorted(wanted, key=layout.restore_rank), key_for.__getitem__):
        for run in consecutive_ranges(list(group)):
            for step in layout.steps(run, layout.write_step):
                try:
                    await memory.write_step(step, b"".join(contents[unit] for unit in step), key)
                except ReaderdError as error:
                    before = f"{done} of {len(wanted)} {layout.unit}s"
                    raise memory.failure(error, step, before, done) from None
                done += len(step)
                if progress:
                    progress(done, len(wanted))
    return RestoreReport(written=done, skipped={unit: why for unit, why in causes.items() if why})


def _check_fit(memory: GuardedMemory, dump: Dump) -> None:
    layout, form = memory.layout, "{} with {} {}s of {} bytes".format
    card = form(memory.access.tag.technology, layout.units, layout.unit, layout.unit_size)
    dumped = form(dump.technology, dump.units, dump.unit, dump.unit_size)
    if card != dumped:
        raise UsageError(f"the dump is of a card of type {dumped}; this one is {card}")


def _why_skip(layout: Layout, address: int, data: bytes | None, force: bool) -> str | None:
    if data is None:
        return "the dump does not have it"
    for never in (layout.identity, layout.read_only, layout.unreadable):
        if address in never:
            return f"{never[address]}: never restored"
    if address in layout.dangers and not force:
        return f"{layout.dangers[address]}: only with force"
    return layout.why_not_restore(address, data)


async def _find_keys(
    memory: GuardedMemory, addresses: list[int], keys: list[Key]
) -> dict[int, Key]:
    """Returns a key that may write each of these units of one sector."""
    layout = memory.layout
    rights_unit = layout.rights_unit(addresses[0])
    found: dict[int, Key] = {}
    for key in list(keys):
        try:
            await memory.access.prepare(addresses[0], key)
            rights = b""
            if rights_unit is not None:
                rights = await memory.read(range(rights_unit, rights_unit + 1), key)
        except NoCardError:
            raise
        except CardError:
            continue
        found = {unit: key for unit in addresses if layout.may_write(unit, key, rights)} | found
        if len(found) == len(addresses):
            move_to_front(keys, key)
            return found
    closed = next(address for address in addresses if address not in found)
    raise AuthenticationError(f"no known key may write {layout.unit} {closed}; nothing was written")
