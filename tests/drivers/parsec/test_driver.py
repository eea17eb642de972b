"""One reader: set-up, polling, and getting back in step."""

import asyncio

import pytest
from structlog.testing import capture_logs

import readerd
from readerd.drivers.parsec import driver
from readerd.drivers.parsec.card_search import MAX_CARDS
from readerd.drivers.parsec.codec import encode
from readerd.testing import (
    ClassicCard,
    ParsecSimulator,
    ProcessorCard,
    TypeBCard,
    UltralightCard,
    Wire,
)
from tests.support.hubs import online, status_of
from tests.support.parsec import ACTIVATE_A, BOTH_TYPES, GET_INFO, hub_for, once, polls, recorded
from tests.support.waiting import expect, until

h = bytes.fromhex
FAST = {"interval": "5ms"}


async def nothing_happened(reader, events):
    """The next event is that of a card placed after many polls."""
    await polls(reader)
    reader.place(ClassicCard("0A0B0C0D"))
    await expect(events, "arrived 0A0B0C0D")


@pytest.mark.parametrize("answers_bad_crc", [False, True])
@pytest.mark.parametrize("crc", ["with_stx", "without_stx"])
@pytest.mark.parametrize(("baud", "model"), [(115200, "PR-P08"), (9600, "PR-P03E")])
async def test_set_up_finds_the_speed_and_the_crc(baud, model, crc, answers_bad_crc):
    reader = ParsecSimulator(baud=baud, crc=crc, answers_bad_crc=answers_bad_crc)
    async with reader, online(reader, baud=None, **FAST) as (hub, events):
        reader.place(UltralightCard("04A1B2C3D4E580"))
        (event,) = await expect(events, "arrived 04A1B2C3D4E580")
        assert event.details == {"atqa": "0044", "sak": "00"}
        status = await status_of(hub)
        assert (status.model, status.firmware, reader.baud) == (model, "4.4", baud)


@pytest.mark.parametrize(
    ("options", "settings", "reason"),
    [
        ({"answers_bad_crc": True}, {"crc": "without_stx"}, "it needs 'crc: with_stx'"),
        ({"baud": 9600}, {"address": 3, "crc": "with_stx"}, "address 0 answers in its place"),
        ({"type_b": False}, {"technologies": BOTH_TYPES}, "cannot poll for iso14443b"),
    ],
)
async def test_offline_says_what_is_wrong(options, settings, reason):
    reader = ParsecSimulator(**options)
    async with reader, hub_for({"door": reader.settings(**settings)}) as (_, events):
        (event,) = await expect(events, "offline")
        assert reason in event.reason


async def test_resting_cards_of_both_types_stay_put_and_keep_their_power():
    cards = [
        ClassicCard("7F000001"),
        ClassicCard("F0000002"),
        ProcessorCard("0102030405060708090A"),
    ]
    cards += [UltralightCard(), TypeBCard("11111111"), TypeBCard("22222222")]
    async with (
        ParsecSimulator() as reader,
        online(reader, technologies=BOTH_TYPES, **FAST) as (_, events),
    ):
        resets = []
        reader.reset_cards = lambda: resets.append(True)  # a random uid would change
        for card in cards:
            reader.place(card)
            await expect(events, f"arrived {card.uid}")
        await polls(reader)
        for card in cards:
            reader.remove(card)
            await expect(events, f"departed {card.uid} timeout")
        assert not resets


async def test_type_b_is_left_alone_unless_configured():
    async with ParsecSimulator() as reader, online(reader, **FAST) as (_, events):
        reader.place(TypeBCard())
        await nothing_happened(reader, events)


async def test_no_more_than_eight_cards_stay():
    async with ParsecSimulator() as reader, online(reader, **FAST) as (hub, _):
        for number in range(MAX_CARDS + 3):
            reader.place(reader.sample_card(number))
        await polls(reader, 12)
        status = await status_of(hub)
        await polls(reader)
        assert len(status.tags) == MAX_CARDS
        assert (await status_of(hub)).arrivals == status.arrivals


@pytest.mark.parametrize("with_card", [True, False])
async def test_an_unnoticed_power_cut_costs_no_event(with_card, monkeypatch):
    monkeypatch.setattr(driver, "REFRESH_AFTER", 3600 if with_card else 0.05)
    async with ParsecSimulator() as reader, online(reader, **FAST) as (_, events):
        if with_card:
            reader.place(ClassicCard())
            await expect(events, "arrived DB09746D")
        reader.power_off()
        reader.power_on()
        await nothing_happened(reader, events)


async def test_the_configured_speed_is_restored_after_a_reset():
    async with ParsecSimulator() as reader, online(reader, baud=38400, **FAST) as (hub, events):
        assert reader.baud == 38400
        reader.place(ClassicCard())
        await expect(events, "arrived DB09746D")
        await hub.reader("door").call("config", baud=57600)
        await hub.reader("door").call("soft_reset")
        await nothing_happened(reader, events)
        assert reader.baud == 57600


async def test_a_new_address_is_found_though_its_reply_was_lost():
    async with (
        ParsecSimulator(address=1) as reader,
        online(reader, crc="with_stx") as (hub, events),
    ):
        once(reader, 0x7A, lambda: setattr(reader.wire, "drop", 1))
        with pytest.raises(readerd.ReaderTimeoutError):
            await hub.reader("door").call("config2", address=9)
        await expect(events, "offline", "online")
        assert (await hub.reader("door").call("get_info")).address == 9


@pytest.mark.parametrize(
    ("meanwhile", "error"),
    [(b"", readerd.ReaderTimeoutError), (encode(43, b"", "with_stx"), readerd.ReaderError)],
    ids=["silence", "a complaint about noise"],
)
async def test_a_late_reply_never_answers_the_next_read(meanwhile, error):
    async with ParsecSimulator() as reader, online(reader) as (hub, _):
        card = reader.place(ClassicCard())
        card.memory[64:96] = b"4" * 16 + b"5" * 16
        door, send, held = hub.reader("door"), reader.send, []
        async with door.transaction() as selected:
            await selected.read(4)
            reader.send = lambda data: (held.append(data), send(meanwhile))
            with pytest.raises(error):
                await door.call("read_mf_block", block=4)
            reader.send = send
            reader.on_request = lambda _: held and send(held.pop())
            assert await door.call("read_mf_block", block=5) == b"5" * 16
            assert not held


async def test_a_cancelled_call_does_not_shift_the_replies():
    async with ParsecSimulator() as reader, online(reader) as (hub, _):
        door = hub.reader("door")
        call = asyncio.create_task(door.call("e2_read", address=0))
        once(reader, 0x25, call.cancel)
        await asyncio.wait([call])
        assert call.cancelled()
        assert await door.call("e2_read", address=1) == b"\xff"


@pytest.mark.parametrize(
    "stray",
    [
        encode(0, h("0400 08 66666666"), "without_stx"),
        encode(0, h("0400 08 66666666"), "with_stx", target=1),
        encode(0, h("0400 08 666666"), "with_stx"),
        h("02 00 00 00 3F 00 5B 03"),
    ],
    ids=["other form", "other host", "no uid", "late echo"],
)
async def test_a_stray_frame_is_no_tag_and_no_fault(stray):
    async with ParsecSimulator() as reader, online(reader, **FAST) as (_, events):
        once(reader, ACTIVATE_A, lambda: reader.wire.inject(stray))
        await until(lambda: reader.on_request is None)
        await nothing_happened(reader, events)


async def test_a_reader_whose_chip_fails_is_offline_until_it_recovers():
    async with ParsecSimulator() as reader, online(reader, **FAST) as (hub, events):
        send, no_card = reader.send, encode(1, b"", "with_stx")
        reader.send = lambda data: send(encode(26, b"", "with_stx") if data == no_card else data)
        (event,) = await expect(events, "offline")
        assert "result 26" in event.reason
        with recorded(reader) as requests:
            await until(lambda: sum(one[4] == GET_INFO for one in requests) > 2)
        assert (await status_of(hub)).reconnects == 0
        reader.send = send
        await expect(events, "online")


async def test_a_card_left_in_the_block_protocol_is_found_and_none_is_left_halted():
    async with ParsecSimulator(Wire(tcp=True)) as reader:
        card = reader.place(ProcessorCard())
        card.state = "protocol"
        async with online(reader, **FAST) as (_, events):
            await expect(events, f"arrived {card.uid}")
        assert card.state == "idle"


async def test_a_poll_reply_that_is_not_understood_is_logged_once_with_its_bytes():
    odd = encode(0, h("0400 08 666666"), "with_stx")
    with capture_logs() as logs:
        async with ParsecSimulator() as reader, online(reader, **FAST) as (_, events):
            send, no_card = reader.send, encode(1, b"", "with_stx")
            reader.send = lambda data: send(odd if data == no_card else data)
            await expect(events, "offline")
    assert [log["bytes"] for log in logs if "bytes" in log] == [odd.hex(" ").upper()]
