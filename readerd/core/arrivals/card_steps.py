"""Verifies and reads the card of an arrival: the reader settings `verify` and `read`."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from readerd.api.operations import ReadNdef
from readerd.cards.aes import encrypt
from readerd.cards.layout import Key, Layout
from readerd.core.transactions.cards import CardOperations
from readerd.core.transactions.cards.desfire import verify_card
from readerd.core.transactions.cards.guarded_memory import GuardedMemory
from readerd.drivers.access import CardAccess
from readerd.drivers.arrival_settings import MAX_READ_SIZE, ReadRange
from readerd.drivers.settings import ReaderSettings
from readerd.errors import GuardError, UsageError
from readerd.values import to_hex


class CardSteps:
    """What one reader's settings ask of each arriving card."""

    def __init__(self, settings: ReaderSettings, keys: Callable[[], Mapping[str, bytes]]) -> None:
        self.are_configured = settings.read is not None or settings.verify is not None
        self._read = settings.read
        self._verify = settings.verify
        self._keys = keys
        if self._verify:
            # Load the library now, so that the first card does not wait for it.
            encrypt(bytes(16), b"")

    async def run(
        self, access: CardAccess, checkpoint: Callable[[], None], results: dict[str, Any]
    ) -> None:
        """Puts each step's field of the event into `results`. Raises ReaderdError."""
        if self._verify:
            site_key = self._keys()[self._verify.key]
            results["verified"] = await verify_card(access, self._verify, site_key)
        if self._read:
            results["data"] = await _read_card(access, self._read, self._keys(), checkpoint)

    def failed(self, cause: str) -> dict[str, Any]:
        """Returns the event's fields for steps that did not end."""
        return {
            "data": {"error": cause} if self._read else None,
            "verified": False if self._verify else None,
        }


async def _read_card(
    access: CardAccess,
    wanted: ReadRange | str,
    keys: Mapping[str, bytes],
    checkpoint: Callable[[], None],
) -> dict[str, Any]:
    if isinstance(wanted, str):
        records = await CardOperations(access, lambda: keys, checkpoint).perform(ReadNdef(), None)
        _check_size(sum(len(record.type) + len(record.payload) + 1 for record in records))
        return {"records": [record.model_dump(mode="json") for record in records]}
    layout = await access.layout()
    units = range(wanted.address, wanted.address + wanted.count)
    _check_size(len(units) * layout.unit_size)
    _refuse_keys(layout, units)
    key = Key(keys[wanted.key] if wanted.key else None, wanted.key_type)
    if key.value and len(key.value) != layout.key_size:
        raise UsageError(f"the key {wanted.key!r} does not have the size that this card takes")
    data = await GuardedMemory(access, layout, checkpoint).read(units, key)
    if wanted.encoding is None:
        return {"hex": to_hex(data)}
    # Decode first: in UTF-16, a trailing zero byte can be half of the last character.
    text = data.decode(wanted.encoding, "replace").rstrip("\0")
    # Some encodings let a lone surrogate through. It has no JSON form, so the event would be lost.
    return {"hex": to_hex(data), "text": re.sub("[\ud800-\udfff]", "\ufffd", text)}


def _check_size(size: int) -> None:
    if size > MAX_READ_SIZE:
        raise UsageError(f"an event takes at most {MAX_READ_SIZE} bytes of a card; this is {size}")


def _refuse_keys(layout: Layout, units: range) -> None:
    """Keys, passwords and lock bits are in the units that are dangerous to write."""
    for address in units:
        what = layout.unreadable.get(address) or layout.dangers.get(address)
        if what and address not in layout.identity:
            raise GuardError(f"{layout.unit} {address} must not go into an event: it holds {what}")
