"""Card access straight to a simulated card that takes APDUs, with no reader in between."""

from readerd.cards.identify import type_a_tag
from readerd.drivers.access import CardAccess
from readerd.errors import NoCardError


def activate(card):
    """Presents the card anew, and takes it to ISO 14443-4."""
    card.reset()
    card.request(wake=True)
    card.select()
    card.rats()
    return card


def play(dialogue, respond):
    """Returns the result of a dialogue whose APDUs `respond` answers."""
    response = None
    try:
        while True:
            response = respond(dialogue.send(response))
    except StopIteration as done:
        return done.value


class DirectAccess(CardAccess):
    """The card leaves after `steps` half exchanges: an odd number loses a command's response."""

    def __init__(self, card, steps=float("inf")):
        super().__init__(type_a_tag(card.uid_bytes, card.atqa, card.sak))
        self.card, self.steps, self.exchanges = activate(card), steps, []

    async def transceive(self, apdu):
        self._step()
        response = self.card.apdu(apdu)
        self.exchanges.append((apdu, response))
        self._step()
        return response

    def _step(self):
        self.steps -= 1
        if self.steps < 0:
            raise NoCardError("the card has left")
