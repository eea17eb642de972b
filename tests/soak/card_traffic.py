"""The cards that come and go at one reader, and the transactions on them."""

import asyncio
import random
from contextlib import suppress
from time import time

import readerd
from tests.soak.random_cards import READ_UNITS, VALUE_BLOCK, new_card, value_after
from tests.soak.record import Access, Failure, Span, Visit

# Ranges in seconds, with their weights: a swipe, a usual stay, a card that is left lying.
_STAYS = {(0.05, 0.9): 4, (1.3, 3.0): 14, (5.0, 12.0): 3}
# The longest pauses make the daemon probe a quiet reader.
_PAUSES = {(0.15, 0.5): 8, (0.8, 2.5): 11, (4.8, 6.5): 1}
_SAME_CARD_AGAIN = 0.25
_WITH_TRANSACTION = 0.35
_LISTINGS = (True, True, True, False, None)
_PULLED_MIDWAY = 0.25
_REQUESTS_IN_A_TRANSACTION = 16


class CardTraffic:
    """Places and removes cards at random, uses some in a transaction, and records both."""

    def __init__(self, station, record):
        self.may_transact = True
        self.is_transacting = False
        self._station = station
        self._hub = None
        self._record = record
        self._rng = random.Random(f"{record.seed} {station.name}")
        self._cards = []
        self._issued = []
        self._closing = asyncio.Event()
        self._pulled = asyncio.Event()
        self._visit = None

    def issue_cards(self, count):
        """Makes the next cards in advance, and enters most of them in the record's tag list."""
        self._issued = [new_card(self._station.simulator.driver, self._rng) for _ in range(count)]
        for card in self._issued:
            if (is_allowed := self._rng.choice(_LISTINGS)) is not None:
                self._record.listed[card.uid] = is_allowed

    def close(self):
        self._closing.set()
        self._pulled.set()

    def changes(self):
        return {card.uid: changes for card in self._cards if (changes := card.changes())}

    async def run(self, hub):
        self._hub = hub
        rng, simulator = self._rng, self._station.simulator
        async with asyncio.TaskGroup() as transactions:
            while not self._closing.is_set():
                if not self._cards or rng.random() > _SAME_CARD_AGAIN:
                    self._cards.append(self._next_card())
                card, stay = self._cards[-1], self._draw(_STAYS)
                self._pulled.clear()
                self._visit = Visit(self._station.name, card.uid, time(), 0.0)
                simulator.place(card.simulated)
                if rng.random() < _WITH_TRANSACTION:
                    own = random.Random(rng.random())
                    transactions.create_task(self._transact(card, own.uniform(0, stay), own))
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._pulled.wait(), stay)
                with suppress(TimeoutError):
                    longer = self._station.keep_card_until - time()
                    await asyncio.wait_for(self._pulled.wait(), longer)
                self._remove()
                await asyncio.sleep(self._draw(_PAUSES))

    def _next_card(self):
        station = self._station
        card = self._issued.pop() if self._issued else new_card(station.simulator.driver, self._rng)
        if "read" in station.options:
            self._record.data[card.uid] = card.original_of(READ_UNITS).hex().upper()
        return card

    def _draw(self, ranges):
        return self._rng.uniform(*self._rng.choices(list(ranges), ranges.values())[0])

    def _remove(self):
        if self._visit:
            self._station.simulator.remove()
            self._visit.end = time()
            self._record.visits.append(self._visit)
            self._visit = None
            self._pulled.set()

    async def _transact(self, card, delay, rng):
        await asyncio.sleep(delay)
        if self.is_transacting or not self.may_transact or not card.slots:
            return
        station, start = self._station, time()
        actions, station.in_next_transaction = station.in_next_transaction, []
        if rng.random() < _PULLED_MIDWAY:
            actions.append(self._remove)
        self._act_at_random_requests(actions, rng)
        self.is_transacting = True
        try:
            async with self._hub.reader(station.name).transaction(uid=card.uid) as held:
                await self._work(held, card, rng)
        except readerd.ReaderdError as error:
            text = f"{type(error).__name__}: {error}"
            self._record.failures.append(Failure(station.name, card.uid, start, time(), text))
        finally:
            station.simulator.on_request = None
            self.is_transacting = False
            self._record.spans.append(Span("transaction", [station.name], start, time()))

    def _act_at_random_requests(self, actions, rng):
        due = [(rng.randrange(_REQUESTS_IN_A_TRANSACTION), action) for action in actions]
        requests = iter(range(1_000_000))

        def on_request(_):
            number = next(requests)
            for at, action in due:
                if at == number:
                    action()

        self._station.simulator.on_request = on_request

    async def _work(self, held, card, rng):
        slot = card.slots.pop(rng.randrange(len(card.slots)))
        if rng.random() < 0.5:
            data = await held.read(slot.start, len(slot))
            self._note(card, slot, "read", data).outcome = "done"
        if card.has_value and rng.random() < 0.5:
            card.has_value, amount = False, rng.randint(1, 500)
            block = range(VALUE_BLOCK, VALUE_BLOCK + 1)
            await self._write(card, block, value_after(amount), held.increment(VALUE_BLOCK, amount))
        data = rng.randbytes(len(slot) * card.unit)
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
