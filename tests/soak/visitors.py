"""The cards that come and go at one reader, and the transactions on them."""

import asyncio
import random
from contextlib import suppress
from time import time

import readerd
from tests.soak.record import Access, Failure, Span, Visit
from tests.soak.wallet import VALUE_BLOCK, new_card, value_after

# Ranges in seconds, with their weights: a swipe, a usual stay, a card that is left lying.
_STAYS = {(0.05, 0.6): 3, (1.3, 3.0): 14, (5.0, 12.0): 2}
# The longest pauses make the daemon probe a quiet reader.
_PAUSES = {(0.15, 0.5): 8, (0.8, 2.5): 11, (4.8, 6.5): 1}
_SAME_CARD_AGAIN = 0.25
_WITH_TRANSACTION = 0.35
_PULLED_MIDWAY = 0.25
_REQUESTS_IN_A_TRANSACTION = 16


class Visitors:
    def __init__(self, station, hub, record):
        self.may_transact = True
        self.is_transacting = False
        self._station = station
        self._hub = hub
        self._record = record
        self._chance = random.Random(f"{record.seed} {station.name}")
        self._cards = []
        self._closing = asyncio.Event()
        self._pulled = asyncio.Event()
        self._visit = None

    def close(self):
        self._closing.set()
        self._pulled.set()

    def changes(self):
        return {card.uid: changes for card in self._cards if (changes := card.changes())}

    async def run(self):
        chance, simulator = self._chance, self._station.simulator
        async with asyncio.TaskGroup() as transactions:
            while not self._closing.is_set():
                if not self._cards or chance.random() > _SAME_CARD_AGAIN:
                    self._cards.append(new_card(simulator.driver, chance))
                card, stay = self._cards[-1], self._draw(_STAYS)
                self._pulled.clear()
                self._visit = Visit(self._station.name, card.uid, time(), 0.0)
                simulator.place(card.simulated)
                if chance.random() < _WITH_TRANSACTION:
                    own = random.Random(chance.random())
                    transactions.create_task(self._transact(card, own.uniform(0, stay), own))
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._pulled.wait(), stay)
                self._remove()
                await asyncio.sleep(self._draw(_PAUSES))

    def _draw(self, ranges):
        return self._chance.uniform(*self._chance.choices(list(ranges), ranges.values())[0])

    def _remove(self):
        if self._visit:
            self._station.simulator.remove()
            self._visit.end = time()
            self._record.visits.append(self._visit)
            self._visit = None
            self._pulled.set()

    async def _transact(self, card, delay, chance):
        await asyncio.sleep(delay)
        if self.is_transacting or not self.may_transact or not card.slots:
            return
        station, start = self._station, time()
        actions, station.in_next_transaction = station.in_next_transaction, []
        if chance.random() < _PULLED_MIDWAY:
            actions.append(self._remove)
        self._act_at_random_requests(actions, chance)
        self.is_transacting = True
        try:
            async with self._hub.reader(station.name).transaction(uid=card.uid) as held:
                await self._work(held, card, chance)
        except readerd.ReaderdError as error:
            words = f"{type(error).__name__}: {error}"
            self._record.failures.append(Failure(station.name, card.uid, start, time(), words))
        finally:
            station.simulator.on_request = None
            self.is_transacting = False
            self._record.spans.append(Span("transaction", [station.name], start, time()))

    def _act_at_random_requests(self, actions, chance):
        due = [(chance.randrange(_REQUESTS_IN_A_TRANSACTION), action) for action in actions]
        requests = iter(range(1_000_000))

        def on_request(_):
            number = next(requests)
            for at, action in due:
                if at == number:
                    action()

        self._station.simulator.on_request = on_request

    async def _work(self, held, card, chance):
        slot = card.slots.pop(chance.randrange(len(card.slots)))
        if chance.random() < 0.5:
            data = await held.read(slot.start, len(slot))
            self._note(card, slot, "read", data).outcome = "done"
        if card.has_value and chance.random() < 0.5:
            card.has_value, amount = False, chance.randint(1, 500)
            block = range(VALUE_BLOCK, VALUE_BLOCK + 1)
            await self._write(card, block, value_after(amount), held.increment(VALUE_BLOCK, amount))
        data = chance.randbytes(len(slot) * card.unit)
        await self._write(card, slot, data, held.write(slot.start, data))

    async def _write(self, card, units, data, writing):
        access = self._note(card, units, "write", data)
        try:
            await writing
        except readerd.ReaderdError as error:
            access.outcome, access.written = error.outcome, error.written * card.unit
            raise
        access.outcome = "done"

    def _note(self, card, units, action, data):
        offset, old = units.start * card.unit, card.original_of(units).hex()
        access = Access(self._station.name, card.uid, time(), offset, old, action, data.hex(), None)
        self._record.accesses.append(access)
        return access
