"""NDEF on Type 4 and MIFARE Classic, through the readers."""

from itertools import count

import pytest

import readerd
from readerd.cards.ndef import decode_message, encode_message
from readerd.cards.ndef_classic import directory_crc
from readerd.core.transactions.cards.ndef_type4 import Type4Area
from readerd.testing import ClassicCard, DesfireCard, Iso15693Card, TypeBCard
from tests.support.apdus import DirectAccess
from tests.support.rigs import on_families, open_rig

h = bytes.fromhex
OLD = encode_message(None, "old " * 20, "en")
ON_EACH_READER = pytest.mark.parametrize("family", ["schlegel", "parsec", "pcsc"])


def type4(message=OLD, size=1024):
    card = DesfireCard()
    card.format_ndef(message, size)
    return card


def classic(message=OLD, size="1k"):
    card = ClassicCard(size=size)
    card.format_ndef(message)
    return card


def trailers_and_directories(card):
    blocks = [*range(4), *range(3, 128, 4), *range(64, 68), *range(143, 256, 16)]
    return [card.memory[16 * block : 16 * block + 16] for block in blocks]


async def texts(card):
    return [record.text for record in await card.read_ndef()]


@on_families("schlegel", "parsec", "pcsc")
@pytest.mark.parametrize("make", [type4, classic])
async def test_what_is_written_reads_back(rig, make):
    async with rig(make()) as r, r.door.transaction() as card:
        assert await texts(card) == ["old " * 20]
        await card.write_ndef(text="Tür " * 60)
        assert await texts(card) == ["Tür " * 60]
        await card.write_ndef(url="https://example.com/")
        assert h("11 D1010D55046578616D706C652E636F6D2F") in r.card.memory
        assert [record.url for record in await card.read_ndef()] == ["https://example.com/"]


@ON_EACH_READER
async def test_a_type_b_card(family, tmp_path):
    own = TypeBCard(application=type4().ndef.answer)
    async with (
        open_rig(family, "in-process", tmp_path, own, also_type_b=True) as r,
        r.door.transaction() as card,
    ):
        await card.write_ndef(text="type B")
        assert await texts(card) == ["type B"]


@ON_EACH_READER
@pytest.mark.parametrize("make", [type4, classic])
async def test_a_card_pulled_at_any_request_holds_a_whole_message(family, make, tmp_path):
    seen, new = [], "new " * 15
    async with open_rig(family, "in-process", tmp_path, make()) as r:
        for step in count():
            r.simulator.remove()
            own, requests = r.simulator.place(make()), count()
            outcome = "written"
            async with r.door.transaction() as card:
                r.simulator.on_request = lambda _, step=step, requests=requests: (
                    next(requests) == step and r.simulator.remove()
                )
                try:
                    await card.write_ndef(text=new)
                except readerd.CardError as error:
                    outcome = error.outcome
                r.simulator.on_request = None
            r.simulator.place(own)
            async with r.door.transaction() as card:
                (state,) = [text[:3] for text in await texts(card)] or ["empty"]
                assert await texts(card) in ([], [new], ["old " * 20])
            allowed = {"not_written": "old", "partial": "empty", "written": "new"}
            assert outcome == "unknown" or state == allowed[outcome], step
            seen.append(state)
            if outcome == "written":
                break
    assert seen == sorted(seen, key=["old", "empty", "new"].index) and len(set(seen)) == 3


async def test_a_type_4_card_that_leaves_before_or_after_any_apdu_holds_a_whole_message():
    new, seen = encode_message(None, "new " * 40, "en"), set()
    for steps in count():
        own = type4()
        try:
            await Type4Area(DirectAccess(own, steps), lambda: None).write(new)
            break
        except readerd.NoCardError as error:
            seen.add((error.outcome, await Type4Area(DirectAccess(own), lambda: None).read()))
    unknown = {("unknown", message) for message in (OLD, b"", new)}
    assert seen == {("not_written", OLD), ("partial", b""), *unknown}


@pytest.mark.parametrize(("size", "room"), [("mini", 192), ("1k", 720), ("4k", 3360)])
async def test_a_classic_is_filled_without_touching_keys_or_directories(size, room, tmp_path):
    text = "x" * (room - (9 if room < 255 else 14))
    async with (
        open_rig("schlegel", "in-process", tmp_path, classic(size=size)) as r,
        r.door.transaction() as card,
    ):
        before = trailers_and_directories(r.card)
        with pytest.raises(readerd.UsageError, match=f"room for {room}"):
            await card.write_ndef(text=text + "x")
        await card.write_ndef(text=text)
        assert await card.read_ndef() == decode_message(encode_message(None, text, "en"))
        assert trailers_and_directories(r.card) == before


async def test_sectors_of_other_applications_are_left_alone(tmp_path):
    own = classic(b"")
    # Sector 2 is another application's.
    own.memory[20:22] = h("0108")
    own.memory[16] = directory_crc(own.memory[17:48])
    own.memory[128:176] = b"theirs" * 8
    async with open_rig("schlegel", "in-process", tmp_path, own) as r, r.door.transaction() as card:
        await card.write_ndef(text="x" * 100)
        assert await texts(card) == ["x" * 100]
    assert own.memory[128:176] == b"theirs" * 8 and own.memory[192:208] == b"x" * 16


@pytest.mark.parametrize(
    ("offset", "data", "error", "cause"),
    [
        (48, "FFFFFFFFFFFF", readerd.CardError, "not formatted"),
        (57, "69", readerd.CardError, "not formatted"),
        (16, "00", readerd.CardError, "checksum"),
        (121, "80", readerd.UnsupportedError, "version 2"),
        (121, "43", readerd.CardError, "read-only"),
        (185, "43", readerd.CardError, "read-only"),
        (121, "44", readerd.CardError, "read-only"),
        (185, "48", readerd.CardError, "read-only"),
        (185, "80", readerd.UnsupportedError, "version 2"),
        (182, "078F0F", readerd.CardError, "read-only"),
        (176, "010203040506", readerd.AuthenticationError, "block 11"),
    ],
)
async def test_a_classic_that_cannot_take_it_all_is_unchanged(offset, data, error, cause, tmp_path):
    own = classic(b"")
    own.memory[offset : offset + len(h(data))] = h(data)
    before = bytes(own.memory)
    async with open_rig("schlegel", "in-process", tmp_path, own) as r, r.door.transaction() as card:
        with pytest.raises(error, match=cause) as caught:
            await card.write_ndef(text="x" * 60)
    assert (caught.value.outcome, own.memory) == ("not_written", before)


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (DesfireCard, readerd.CardError, "not formatted"),
        (ClassicCard, readerd.CardError, "not formatted"),
        (Iso15693Card, readerd.UnsupportedError, "Type 4 cards only"),
    ],
)
async def test_cards_without_ndef(make, error, cause, tmp_path):
    async with (
        open_rig("schlegel", "in-process", tmp_path, make()) as r,
        r.door.transaction() as card,
    ):
        with pytest.raises(error, match=cause):
            await card.read_ndef()
