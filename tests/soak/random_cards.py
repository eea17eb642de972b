"""Cards with random uids and contents, and the parts of each that may be written."""

from dataclasses import dataclass

from readerd.cards.classic import value_block
from readerd.testing import (
    BisCTag,
    ClassicCard,
    Em4100Card,
    Em4150Card,
    Iso15693Card,
    SimulatedCard,
    UltralightCard,
)

VALUE_BLOCK, FIRST_VALUE = 16, 1000
READ_UNITS = range(24, 26)
"""For the setting `read`. No transaction writes them."""

# The class, the uid's fixed start and its random bytes, and the bytes in a unit: 0 if the
# family has no access to memory.
_CLASSIC = (ClassicCard, "D", 4, 16)
_NTAG = (UltralightCard, "04", 7, 4)
_MODELS = {
    "schlegel": [_CLASSIC, _NTAG, (Iso15693Card, "E004", 8, 4)],
    "parsec": [_CLASSIC, _NTAG],
    "easyident": [(Em4150Card, "1", 4, 4)],
    "balluff": [(BisCTag, "5", 6, 1)],
    "pcsc": [_CLASSIC, _NTAG],
    "serial": [(Em4100Card, "1", 5, 0)],
    "keyboard": [(SimulatedCard, "D", 4, 0)],
    "osdp": [(SimulatedCard, "A", 3, 0), (SimulatedCard, "D", 4, 0)],
}


@dataclass
class Card:
    """A simulated card, with what its memory held at the start."""

    simulated: SimulatedCard
    unit: int
    slots: list[range]
    """Ranges of units. Each is written once at most, so one write explains each byte."""
    has_value: bool
    """It has a value block that has not been changed yet."""
    original: bytes

    @property
    def uid(self):
        return self.simulated.uid

    def original_of(self, units):
        return self.original[units.start * self.unit : units.stop * self.unit]

    def changes(self):
        pairs = enumerate(zip(self.original, self.simulated.memory, strict=True))
        return {offset: now for offset, (before, now) in pairs if now != before}


def new_card(family, rng):
    kind, start, size, unit = rng.choice(_MODELS[family])
    card = kind(start + rng.randbytes(size).hex()[len(start) :])
    if unit == 0:
        return Card(card, unit, [], False, bytes(card.memory))
    if unit == 1:
        slots = [range(first, first + 40) for first in (16, 80, 144, 208)]
    else:
        slots = [range(first, first + 3) for first in (4, 8, 12, 20)]
    for slot in (*slots, READ_UNITS):
        card.memory[slot.start * unit : slot.stop * unit] = rng.randbytes(len(slot) * unit)
    if kind is ClassicCard:
        card.memory[16 * VALUE_BLOCK : 16 * VALUE_BLOCK + 16] = value_after(0)
    has_value = kind is ClassicCard and family != "pcsc"  # which has no `increment`
    return Card(card, unit, slots, has_value, bytes(card.memory))


def value_after(amount):
    return value_block(FIRST_VALUE + amount, VALUE_BLOCK)
