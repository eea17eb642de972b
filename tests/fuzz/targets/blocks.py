"""The ISO 14443-4 block protocol, against a card that may say anything.

The input is the card's ATS or ATQB, and then its answers, with BREAK between them.
"""

from contextlib import suppress
from itertools import cycle

from readerd.cards import iso14443_4
from readerd.cards.iso14443_4 import BlockProtocol, Parameters
from readerd.errors import CardError
from tests.fuzz.traffic import BREAK

h = bytes.fromhex
APDU = bytes(range(40))
LONGEST_BLOCK = 63
SEEDS = [
    BREAK.join(map(h, parts))
    for parts in (
        ("06 75 77 81 02 80", "02 9000", "C2"),
        ("02 00", "A2", "A3", "A2", "F2 02", "13 0102", "", "02 9000"),
        ("01", "", "A3", "A2", "03 6A82", "", "C2"),
        ("50 11223344 00000000 007171", "F2 3B"),
    )
]
WORDS = [BREAK + h(start) for start in ("", "02", "03", "12", "13", "A2", "A3", "F201", "C2")]
# Each block gets so many tries, and each extension starts them afresh.
_MOST_BLOCKS = 2 * (1 + iso14443_4.MAX_RETRIES) * (iso14443_4.MAX_EXTENSIONS + 1000)


def check(data):
    first, *answers = data.split(BREAK)
    card = None
    with suppress(CardError):
        is_type_b = len(first) >= 12 and first[0] == 0x50
        card = Parameters.from_atqb(first) if is_type_b else Parameters.from_ats(first)
    if card is None:
        return
    assert 16 <= card.frame_size <= 256 and 0 < card.wait < 5 and 0 <= card.guard < 5
    protocol = BlockProtocol(card, LONGEST_BLOCK)
    # A card that repeats itself for ever must not hold the reader. Only chains may be long.
    is_chain = any(answer[1:] and answer[0] in (0x12, 0x13) for answer in answers)
    script = iter(answers) if is_chain else cycle(answers)
    with suppress(CardError):
        answer, exchanges = _run(protocol.transceive(APDU), script, card)
        _check_exchanges(answer, exchanges)
    confirmed, exchanges = _run(protocol.deselect(), script, card)
    assert confirmed == (exchanges[-1] == (b"\xc2", b"\xc2"))


def _run(dialogue, answers, card):
    exchanges, answer = [], None
    while True:
        try:
            block = dialogue.send(answer)
        except StopIteration as end:
            return end.value, exchanges
        assert 0 < len(block.data) <= min(card.frame_size - 2, LONGEST_BLOCK)
        assert 0 < block.wait < 5
        assert len(exchanges) < _MOST_BLOCKS
        answer = next(answers, None) or None
        exchanges.append((block.data, answer))


def _check_exchanges(result, exchanges):
    """The APDU went out once, and the result is what the card's blocks held, each once."""
    sent, received, last, number, heard = b"", b"", None, None, None
    for block, answer in exchanges:
        if block[0] & 0xE2 == 0x02:
            if block == last:
                assert heard == bytes([0xA2 | ~block[0] & 1]), "sent again, unasked"
            else:
                sent += block[1:]
            last, number = block, block[0] & 1
        if sent == APDU and answer and answer[0] & ~0x10 == 0x02 | number:
            received, number = received + answer[1:], number ^ 1
        heard = answer
    assert (sent, received) == (APDU, result)
