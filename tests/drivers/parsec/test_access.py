"""What is particular to cards on a Parsec reader: modes, several cards, and the block protocol."""

from contextlib import asynccontextmanager

import pytest

import readerd
from readerd.testing import ClassicCard, ParsecSimulator, ProcessorCard, TypeBCard, UltralightCard
from tests.support.hubs import online
from tests.support.parsec import BOTH_TYPES, EXCHANGE_A, once, polls
from tests.support.waiting import expect

LONG = bytes(range(256)) * 3
processors = pytest.mark.parametrize("kind", [ProcessorCard, TypeBCard])


@asynccontextmanager
async def holding(*cards, **options):
    """Fails if a card that is still there has come or gone meanwhile."""
    settings = {"technologies": BOTH_TYPES, "interval": "5ms"}
    async with ParsecSimulator(**options) as reader, online(reader, **settings) as (hub, events):
        for card in cards:
            reader.place(card)
            await expect(events, f"arrived {card.uid}")
        yield reader, hub.reader("door")
        if reader.cards == list(cards):
            await polls(reader)
            reader.remove(cards[0])
            await expect(events, f"departed {cards[0].uid} timeout")


def counting(kind):
    heard = []
    return kind(application=lambda apdu: heard.append(apdu) or apdu[::-1] + b"\x90\0"), heard


async def test_each_of_several_cards_can_be_reached():
    cards = [ClassicCard("01000001"), ClassicCard("F0000002"), UltralightCard()]
    async with holding(*cards) as (_, door):
        for number, card in enumerate(cards, 1):
            size = 4 if isinstance(card, UltralightCard) else 16
            async with door.transaction(uid=card.uid) as selected:
                await selected.write(8, bytes([number]) * size)
        assert [card.memory[at] for card, at in zip(cards, (128, 128, 32), strict=True)] == [
            1,
            2,
            3,
        ]
        for absent in ("AABBCCDD", "8804A1B2", "E00401009F2625F5"):
            with pytest.raises(readerd.WrongCardError):
                async with door.transaction(uid=absent):
                    pass


@processors
@pytest.mark.parametrize("firmware", ["3.5", "4.4"])
async def test_long_apdus_are_chained_and_the_card_is_deselected(kind, firmware):
    card, heard = counting(kind)
    if kind is ProcessorCard:
        card.ats = bytes.fromhex("05 78 77 81 02")  # takes 256 bytes, more than the reader sends
    async with holding(card, TypeBCard("00000001"), firmware=firmware) as (reader, door):
        reader.reset_cards = lambda: heard.append("the field went off")
        reader.blocks.extensions, reader.blocks.factor = 2, 59
        async with door.transaction(uid=card.uid) as selected:
            assert await selected.transceive(LONG) == LONG[::-1] + b"\x90\0"
            assert await selected.transceive(b"\1\2") == b"\2\1\x90\0"
        await polls(reader, 1)
        assert heard == [LONG, b"\1\2"]


@processors
async def test_lost_blocks_never_repeat_an_apdu(kind):
    card, heard = counting(kind)
    async with holding(card) as (reader, door), door.transaction() as selected:
        reader.blocks.fates.extend(["unheard", "delivered", "unanswered", "delivered"] * 20)
        assert await selected.transceive(LONG) == LONG[::-1] + b"\x90\0"
        assert heard == [LONG]


async def test_a_reply_lost_on_the_wire_never_repeats_an_apdu():
    card, heard = counting(ProcessorCard)
    card.ats = bytes.fromhex("05 75 77 41 02")
    async with holding(card) as (reader, door), door.transaction() as selected:
        once(reader, EXCHANGE_A, lambda: setattr(reader.wire, "drop", 1))
        assert await selected.transceive(b"\1\2") == b"\2\1\x90\0"
        assert heard == [b"\1\2"]


@processors
async def test_a_mute_card_is_told_from_one_that_left_or_was_swapped(kind):
    other = kind("0A0B0C0D", application=pytest.fail)
    async with holding(kind()) as (reader, door), door.transaction() as selected:
        reader.blocks.fates.extend(["unheard"] * 4)
        with pytest.raises(readerd.CardError, match="did not answer the APDU"):
            await selected.transceive(bytes(5))
        assert await selected.transceive(bytes(5)) == b"\x90\0"
        reader.remove()
        with pytest.raises(readerd.NoCardError):
            await selected.transceive(bytes(5))
        reader.place(other)
        with pytest.raises(readerd.WrongCardError):
            await selected.transceive(bytes(5))


async def test_a_type_b_card_without_the_block_protocol_says_so():
    card = TypeBCard()
    card.atqb = card.atqb[:10] + b"\x50\x71"
    async with holding(card) as (_, door), door.transaction() as selected:
        with pytest.raises(readerd.UnsupportedError, match="does not speak"):
            await selected.transceive(bytes(5))


async def test_a_card_left_in_the_block_protocol_by_a_call_stays_present():
    async with holding(ProcessorCard()) as (_, door), door.transaction():
        assert (await door.call("rats"))[0] == 6


async def test_a_power_cut_in_a_transaction_fails_one_step():
    async with holding(ClassicCard()) as (reader, door), door.transaction() as selected:
        await selected.write_value(4, 10)
        reader.power_off()
        reader.power_on()
        with pytest.raises(readerd.ReaderError) as failure:
            await selected.increment(4, 1)
        assert failure.value.outcome == "not_written"
        assert await selected.decrement(4, 3) == 7


def card_of(pages):
    """An NTAG with so many pages. 60 and 234 are sizes that readerd does not know."""
    card = UltralightCard(model={45: "ntag213", 135: "ntag215"}.get(pages, "ntag216"))
    if pages != card.pages:
        card.pages = pages
        card.memory[:] = card.memory[:-20].ljust(1000, b"\0")[: 4 * pages - 20] + card.memory[-20:]
    return card


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize(
    ("pages", "allowed", "refused"),
    [(45, [16, 39], 40), (60, [39], 56), (135, [41, 129], 130), (234, [41, 130, 225], 233)],
)
async def test_a_vendor_write_is_judged_by_the_selected_card(pages, allowed, refused, raw):
    card, data = card_of(pages), b"\1\2\3\xff"

    async def write(page, **force):
        if raw:
            return await door.call("exchange_block_a", data=bytes([0xA2, page]) + data, **force)
        return await door.call("write_mf_block", block=page, data=data, **force)

    async with holding(card) as (_, door), door.transaction() as selected:
        card._authenticated = True
        for page in allowed:
            await write(page)
            assert card.memory[4 * page :][:4] == data
        assert card._authenticated
        before = bytes(card.memory)
        with pytest.raises(readerd.GuardError, match=f"page {refused} "):
            await write(refused)
        assert card.memory == before
        await write(refused, force=True)
        assert card.memory != before
        with pytest.raises(readerd.UsageError):
            await selected.write(refused, data)
