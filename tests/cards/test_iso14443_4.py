from contextlib import suppress
from itertools import cycle, repeat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd import CardError
from readerd.cards import iso14443_4
from readerd.cards.iso14443_4 import BlockProtocol, Parameters
from readerd.testing import ProcessorCard
from readerd.testing.cards.base import Silent
from readerd.testing.cards.blocks import BlockLayer

h = bytes.fromhex
SMALL = Parameters(frame_size=16, wait=0.01)
PART = "00" * 13


def conduct(dialogue, answer_to, sent):
    answer = None
    try:
        while True:
            sent.append(dialogue.send(answer))
            answer = answer_to(sent[-1].data)
    except StopIteration as done:
        return done.value


def scripted(dialogue, answers, sent):
    answers = iter(answers)
    return conduct(dialogue, lambda _: h(next(answers)) or None, sent)


# An APDU, the blocks as "reader > card", and the answer. Nothing after the arrow is a lost block.
SCENARIOS = {
    "plain": ("AA", ["02 AA > 02 9000"], "9000"),
    "more time": ("AA", ["02 AA > F2 C5", "F2 05 > 02 9000"], "9000"),
    "reader chains": (PART + "BB", [f"12 {PART} > A2", "03 BB > 03 9000"], "9000"),
    "a full block is not chained": (PART, [f"02 {PART} > 02 9000"], "9000"),
    "card chains": ("AA", ["02 AA > 12 01", "A3 > 13 02", "A2 > 02 03"], "010203"),
    "block lost": ("AA", ["02 AA >", "B2 > A3", "02 AA > 02 9000"], "9000"),
    "answer lost": ("AA", ["02 AA >", "B2 >", "B2 > 02 9000"], "9000"),
    "wtx lost": ("AA", ["02 AA >", "B2 > F2 01", "F2 01 >", "B2 > 02 9000"], "9000"),
    "ack lost": (PART + "BB", [f"12 {PART} >", "B2 > A2", "03 BB > 03 9000"], "9000"),
    "link of the card's chain lost": ("AA", ["02 AA > 12 01", "A3 >", "A3 > 03 02"], "0102"),
    "wrong number": ("AA", ["02 AA > 03 6F00", "B2 > 02 9000"], "9000"),
    "wtx out of range": ("AA", ["02 AA > F2 3C", "B2 > 02 9000"], "9000"),
    "heard, so not sent again": (
        "AA",
        ["02 AA > F2 01", "F2 01 >", "B2 > A3", "B2 > 02 9000"],
        "9000",
    ),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_literal_blocks(name):
    apdu, steps, answer = SCENARIOS[name]
    blocks, answers = zip(*(step.split(">") for step in steps), strict=True)
    sent = []
    assert scripted(BlockProtocol(SMALL, 253).transceive(h(apdu)), answers, sent) == h(answer)
    assert [block.data for block in sent] == list(map(h, blocks))


def test_an_extension_lasts_one_block_and_has_a_ceiling():
    sent = []
    protocol = BlockProtocol(Parameters(16, 1.0), 253)
    scripted(protocol.transceive(b"\0"), ["F2 02", "F2 3B", "", "02"], sent)
    assert [block.wait for block in sent] == pytest.approx([1, 2, 4.949, 1], abs=0.001)


@pytest.mark.parametrize(("answers", "confirmed"), [(["", "A2", "C2"], True), ([""] * 4, False)])
def test_deselect(answers, confirmed):
    sent = []
    assert scripted(BlockProtocol(SMALL, 253).deselect(), answers, sent) is confirmed
    assert [block.data for block in sent] == [b"\xc2"] * len(answers)


@pytest.mark.parametrize(
    ("wait", "answers", "blocks", "cause"),
    [
        (0.01, repeat(""), 1 + iso14443_4.MAX_RETRIES, "does not answer"),
        (0.01, repeat("A3"), 7, "does not answer"),
        (0.01, repeat("F2 01"), 1 + iso14443_4.MAX_EXTENSIONS, "more time"),
        (1.0, repeat("F2 3B"), 13, "more time"),
        (0.01, cycle(["12", "13"]), 2 + iso14443_4.MAX_EXTENSIONS, "more time"),
        (0.01, cycle(["12" + "00" * 250, "13" + "00" * 250]), 263, "longer than 65538"),
    ],
    ids=["mute", "deaf", "extensions", "extra wait", "empty links", "endless answer"],
)
def test_no_card_keeps_a_dialogue_going(wait, answers, blocks, cause):
    sent = []
    with pytest.raises(CardError, match=cause):
        scripted(BlockProtocol(Parameters(16, wait), 253).transceive(b"\0"), answers, sent)
    assert len(sent) == blocks


@pytest.mark.parametrize(
    ("ats", "size", "wait", "guard"),
    [
        ("06 75 77 81 02 80", 64, 0.0773, 0.0006),
        ("01", 32, 0.0048, 0),
        ("03 2F E0", 256, 4.949, 0),
        ("03 20 FF", 16, 0.0048, 0),
        ("03 48 02", 256, 0.0048, 0),
    ],
)
def test_ats(ats, size, wait, guard):
    card = Parameters.from_ats(h(ats))
    assert (card.frame_size, card.wait, card.guard) == pytest.approx((size, wait, guard), abs=1e-4)


@pytest.mark.parametrize("ats", ["", "02", "03 75 77", "02 20"])
def test_a_cut_ats_is_refused(ats):
    with pytest.raises(CardError, match="ATS"):
        Parameters.from_ats(h(ats))


def test_atqb():
    card = Parameters.from_atqb(h("50 5A1C3E77 00000000 00 81 71"))
    assert (card.frame_size, round(card.wait, 4)) == (256, 0.0387)
    assert Parameters.from_atqb(h("50 5A1C3E77 00000000 00 80 71")) is None


@given(
    st.lists(st.binary(min_size=1, max_size=80), min_size=1, max_size=3),
    st.lists(st.sampled_from(["delivered", "delivered", "unheard", "unanswered"]), max_size=40),
    st.integers(0, 2),
    st.integers(0, 8),
)
def test_the_simulated_card_acts_once_whatever_is_lost(apdus, fates, extensions, size_code):
    heard, layer = [], BlockLayer()
    card = ProcessorCard(application=lambda apdu: heard.append(apdu) or apdu * 2)
    card.state, card.ats = "protocol", bytes([2, size_code])
    layer.start(card, size_code, cid=0)
    layer.fates.extend(fates)
    layer.extensions = extensions

    def answer_to(block):
        with suppress(Silent):
            return layer.receive(block)

    protocol = BlockProtocol(Parameters.from_ats(card.ats), 253)
    for done, apdu in enumerate(apdus):
        try:
            assert conduct(protocol.transceive(apdu), answer_to, []) == apdu * 2
        except CardError:
            assert len(fates) - fates.count("delivered") > iso14443_4.MAX_RETRIES
            assert heard in (apdus[:done], apdus[: done + 1])
            return
    assert heard == apdus
