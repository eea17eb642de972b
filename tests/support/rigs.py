"""A simulated reader of some family with a card on it, behind a hub."""

from collections.abc import Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

import pytest

import readerd
from readerd import testing
from tests.support.transports import TRANSPORTS, hub_over
from tests.support.waiting import expect, next_event, until

STAFF, MASTER = "A0A1A2A3A4A5", "B0B1B2B3B4B5"
KEYS = {"staff": STAFF, "master": MASTER, "door": "0A0B0C0D"}


@dataclass
class Family:
    """`card(n)` makes a card with two writable units at `address`."""

    simulator: Callable
    card: Callable
    address: int
    unit_size: int
    settings: dict = field(default_factory=dict)
    with_type_b: dict = field(default_factory=dict)
    is_serial: bool = True


def _classic(number):
    return testing.ClassicCard(f"DB09746{number}")


def _vicinity(number):
    return testing.Iso15693Card(f"E00401009F2625F{number}")


def _easyident(kind, address):
    return Family(testing.EasyidentSimulator, lambda number: kind(f"C915047{number}"), address, 4)


_POLL = {"mode": "poll", "interval": "10ms"}
_TYPE_B = {"technologies": ["iso14443a", "iso14443b"]}
FAMILIES = {
    "schlegel": Family(testing.SchlegelSimulator, _classic, 4, 16, {}, _POLL | _TYPE_B),
    "schlegel-15693": Family(testing.SchlegelSimulator, _vicinity, 4, 4),
    # Firmware that knows no addressed ISO 15693 requests, and calls a wrong key "no card".
    "schlegel-plain": Family(
        lambda: testing.SchlegelSimulator(wrong_key_status=0xE0, addresses_cards=False),
        *(_classic, 4, 16, _POLL, _TYPE_B),
    ),
    "parsec": Family(testing.ParsecSimulator, _classic, 4, 16, {"interval": "10ms"}, _TYPE_B),
    "pcsc": Family(testing.PcscSimulator, _classic, 4, 16, is_serial=False),
    "em4150": _easyident(testing.Em4150Card, 4),
    "hitag1": _easyident(testing.Hitag1Card, 16),
    "hitag2": _easyident(testing.Hitag2Card, 4),
    "hitags": _easyident(testing.HitagSCard, 4),
    "balluff": Family(
        testing.BalluffSimulator,
        *(testing.BalluffSimulator.sample_card, 16, 1, {"interval": "5ms"}),
        is_serial=False,
    ),
}
MIFARE = ["schlegel", "schlegel-plain", "parsec"]
VICINITY = ["schlegel", "schlegel-plain"]
LOW_FREQUENCY = ["em4150", "hitag1", "hitag2", "hitags"]
WRITABLE = ["schlegel", "schlegel-15693", "parsec", *LOW_FREQUENCY, "balluff", "pcsc"]


class Rig:
    units = 2

    def __init__(self, family, simulator, card, hub, events):
        self.simulator, self.card, self.hub, self.events = simulator, card, hub, events
        self._notices_at_once = family.is_serial
        self.door = hub.reader("door")
        self.make_card, self.address, self.unit_size = family.card, family.address, family.unit_size

    def stored(self):
        return bytes(self.card.memory[self.address * self.unit_size :][: 2 * self.unit_size])

    async def departure(self):
        event = await next_event(self.events)
        assert (event.kind, event.uid) == ("departed", self.card.uid)

    async def only(self, card):
        """Leaves just this card on the reader, or none, and waits for the reader to notice."""

        async def selects(uid):
            with suppress(readerd.CardError):
                async with self.door.transaction() as selected:
                    return selected.uid == uid
            return uid is None

        self.simulator.remove()
        if not (card and self._notices_at_once):
            await until(lambda: selects(None))
        if card:
            self.simulator.place(card)
            await until(lambda: selects(card.uid))


def on_families(*families):
    """Runs a test for each of these families, in-process and over the socket."""
    ways = [(family, transport) for family in families for transport in TRANSPORTS]
    return pytest.mark.parametrize("rig", ways, indirect=True, ids="/".join)


@asynccontextmanager
async def open_rig(name, transport, folder, card=None, *, also_type_b=False, **more):
    family = FAMILIES[name]
    settings = {"hold": "1h"} | family.settings | (family.with_type_b if also_type_b else {}) | more
    async with family.simulator() as simulator:
        config = {"readers": {"door": simulator.settings(**settings)}, "keys": KEYS}
        async with hub_over(transport, config, folder) as hub, hub.subscribe(since=0) as events:
            await expect(events, "online")
            card = simulator.place(card or family.card(0))
            await expect(events, f"arrived {card.uid}")
            yield Rig(family, simulator, card, hub, events)
