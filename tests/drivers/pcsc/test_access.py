"""What is special about cards on a PC/SC reader. tests/core has what all families share."""

from contextlib import asynccontextmanager, suppress

import pytest

import readerd
from readerd import testing
from tests.support.hubs import online
from tests.support.waiting import expect

h = bytes.fromhex
KEY = "A0A1A2A3A4A5"


@asynccontextmanager
async def selected(card, name="ACS ACR122U 00 00", **settings):
    """Gives the simulator, the card of a transaction, and the APDUs sent in it."""
    async with testing.PcscSimulator(name) as reader, online(reader, **settings) as (hub, events):
        reader.place(card)
        await expect(events, f"arrived {card.uid}")
        async with hub.reader("door").transaction() as in_use:
            sent = []
            reader.on_request = sent.append
            yield reader, in_use, sent


def protected():
    card = testing.ClassicCard()
    card.protect(4, key_a=KEY)
    return card


async def test_the_bytes_of_a_classic_write_and_the_key_is_overwritten_afterwards():
    async with selected(protected()) as (_, card, sent):
        await card.write(4, b"\x11" * 16, key=KEY)
    assert sent == [
        h(f"FF 82 00 00 06 {KEY}"),
        h("FF 86 00 00 05 01 00 04 60 00"),
        h("FF B0 00 04 10"),
        h("FF D6 00 04 10") + b"\x11" * 16,
        h("FF B0 00 04 10"),
        h("FF 82 00 00 06 FFFFFFFFFFFF"),
    ]


@pytest.mark.parametrize(("name", "slot"), [("SCM SCL3711", 0x60), ("ACS ACR128U PICC", 0x20)])
async def test_other_volatile_slots(name, slot):
    async with selected(protected(), name) as (reader, card, sent):
        reader._radio.key_slots = {(0x00, slot)}
        assert await card.read(4, key=KEY) == bytes(16)
        assert ("ACR128" in name) == (sent[0][3] == 0x20)


async def test_a_key_in_an_earlier_slot_is_overwritten_too():
    async with selected(protected(), "SCM SCL3711") as (reader, card, _):
        reader._radio.key_slots = {(0x00, 0x60), (0x00, 0x61)}
        await card.read(4, key=KEY)
        with suppress(readerd.CardError):
            await card.read(8, key="B0B1B2B3B4B5", key_type="B")
    assert reader._radio.keys == {0x60: b"\xff" * 6, 0x61: b"\xff" * 6}


async def test_a_key_whose_reply_was_lost_is_neither_used_nor_left_behind():
    async with selected(protected()) as (reader, card, _):
        answer = reader._radio.answer
        await card.read(8)
        reader._radio.answer = lambda own, apdu: answer(own, apdu) * (h(KEY) not in apdu)
        with pytest.raises(readerd.ReaderError, match="cut short"):
            await card.read(4, key=KEY)
        assert await card.read(8) == bytes(16)
        with pytest.raises(readerd.ReaderError, match="cut short"):
            await card.read(4, key=KEY)
    assert reader._radio.keys == {0: b"\xff" * 6}


@pytest.mark.parametrize("allowed", [False, True])
async def test_a_key_is_stored_only_if_the_settings_say_so(allowed):
    async with selected(protected(), store_keys=allowed) as (reader, card, sent):
        reader._radio.key_slots = {(0x20, 0x00)}
        if allowed:
            assert await card.read(4, key=KEY) == bytes(16)
        else:
            with pytest.raises(readerd.ReaderError, match="store_keys"):
                await card.read(4, key=KEY)
    assert any(apdu.startswith(h("FF 82 20")) for apdu in sent) == allowed


async def test_a_reader_with_the_older_authentication():
    async with selected(testing.ClassicCard()) as (reader, card, _):
        answer = reader._radio.answer
        replaced = {h("FF 88 00 04 60 00"): h("FF 86 00 00 05 01 00 04 60 00")}
        reader._radio.answer = lambda own, apdu: (
            h("6A81") if apdu[1] == 0x86 else answer(own, replaced.get(apdu, apdu))
        )
        assert await card.read(4) == bytes(16)


@pytest.mark.parametrize(
    ("model", "user_end", "pages"),
    [
        ("ultralight", 16, 16),
        ("ultralight_c", 40, 48),
        ("ntag213", 40, 45),
        ("ntag215", 130, 135),
        ("ntag216", 226, 231),
    ],
)
async def test_a_type_2_tag_is_dumped_restored_and_guarded_within_its_end(model, user_end, pages):
    own = testing.UltralightCard(model=model)
    async with selected(own) as (_, card, sent):
        await card.write(user_end - 1, b"last")
        dump, before = await card.dump(), bytes(own.memory)
        assert dump.units == pages
        await card.write(4, b"gone")
        await card.restore(dump)
        for page in [*range(4), *range(user_end, pages)]:
            with pytest.raises(readerd.GuardError):
                await card.write(page, b"\xff" * 4)
        assert own.memory == before
    assert max(apdu[3] + apdu[4] // 4 for apdu in sent if apdu[1] == 0xB0) <= pages


async def test_an_ntag203_is_not_taken_for_an_ntag213():
    own = testing.UltralightCard(model="ultralight")
    own.pages = 42
    own.memory[12:] = h("E1101200 0103A010 440300FE").ljust(39 * 4, b"\0")  # as in the data sheet
    async with selected(own) as (_, card, _):
        await card.write(39, b"last")
        assert set((await card.dump()).contents()) == set(range(42))


async def test_an_unformatted_tag_gets_no_advice_that_would_shrink_it_for_good():
    own = testing.UltralightCard(model="ntag216")
    own.memory[12:16] = bytes(4)
    async with selected(own) as (_, card, _):
        with pytest.raises(readerd.CardError, match="its size is unknown"):
            await card.read_ndef()


async def test_a_tag_that_is_smaller_than_it_says_keeps_its_configuration():
    own = testing.UltralightCard(model="ntag213")
    own.memory[14] = 0x3E
    before = bytes(own.memory)
    async with selected(own) as (_, card, _):
        with pytest.raises(readerd.CardError, match="smaller than its page 3 says") as raised:
            await card.write(41, bytes(4))
    assert (raised.value.outcome, own.memory) == ("not_written", before)


@pytest.mark.parametrize("reply", [b"", b"\x90"])
async def test_a_short_reply_is_an_unknown_outcome_and_nothing_is_repeated(reply):
    async with selected(testing.ProcessorCard(application=lambda _: reply)) as (_, card, sent):
        with pytest.raises(readerd.ReaderError, match="cut short") as raised:
            await card.transceive(h("00 D6 00 00 01 55"))
    assert (raised.value.outcome, sent.count(h("00 D6 00 00 01 55"))) == ("unknown", 1)


@pytest.mark.parametrize("kind", [testing.ProcessorCard, testing.TypeBCard])
async def test_apdus_reach_only_the_selected_card(kind):
    async with selected(kind()) as (reader, card, _):
        assert await card.transceive(h("00 D6 00 00 02 ABCD")) == h("ABCD 9000")
        with pytest.raises(readerd.GuardError, match="class FF"):
            await card.transceive(h("FF D6 00 07 10") + bytes(16))
        heard = []
        reader.remove()
        reader.place(kind("01020304", heard.append))
        for _ in range(2):
            with pytest.raises(readerd.NoCardError):
                await card.transceive(h("00 A4 04 00"))
        assert not heard


async def test_what_a_classic_card_cannot_do_here():
    async with selected(testing.ClassicCard()) as (_, card, _):
        with pytest.raises(readerd.UnsupportedError):
            await card.transceive(h("FF D6 00 07 10") + bytes(16))
        await card.write_value(4, 7)
        with pytest.raises(readerd.UnsupportedError, match="still 7"):
            await card.increment(4, 1)


@pytest.mark.parametrize("step", range(5))
async def test_a_card_swapped_in_at_any_step_is_never_written(step):
    other = testing.ClassicCard("01020304")
    before = bytes(other.memory)
    async with selected(testing.ClassicCard()) as (reader, card, sent):

        def swap(apdu):
            sent.append(apdu)
            if len(sent) == step + 1:
                reader.remove()
                reader.place(other)

        reader.on_request = swap
        for _ in range(2):
            with suppress(readerd.NoCardError):
                await card.write(4, b"\x11" * 16)
                pytest.fail("it was written")
    assert other.memory == before
