"""Readers that differ from the simulator where the manual leaves room, and ill-timed faults."""

import asyncio
from unittest.mock import Mock

import pytest
from structlog.testing import capture_logs

import readerd
from readerd.drivers import base
from readerd.drivers.schlegel import commands
from readerd.drivers.schlegel.codec import SchlegelCodec, encode
from readerd.drivers.schlegel.exchange import STOP as STOPPED
from readerd.drivers.schlegel.exchange import Exchange
from readerd.drivers.warn_once import MAX_WARNINGS
from readerd.links.stream import StreamLink
from readerd.testing import (
    ClassicCard,
    Iso15693Card,
    SchlegelSimulator,
    TypeBCard,
    UltralightCard,
    Wire,
)
from readerd.testing.schlegel.radio import Failed
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, until

h = bytes.fromhex
STOP = h("50 00 05 23 FF 00 00 00 00 89")


def push(notice, uid="DB09746D"):
    return encode(0x23, h(f"01 64 03 {notice} 00 0400 08 04 {uid}"))


class Varied(SchlegelSimulator):
    """`vary` sees each command and its data first, and may raise Failed or give other data."""

    def __init__(self, vary):
        super().__init__()
        self.vary = vary

    def _answer(self, command, data):
        return super()._answer(command, self.vary(command, data) or data)


async def test_a_tag_announced_before_the_acknowledgement_is_kept():
    async with SchlegelSimulator() as reader:
        pushes = [push("04", "0A0B0C0D") + push("01"), push("01", "01020304")]  # 04: an old mode
        reader.on_request = lambda request: (
            request[3] == 0x23 and request != STOP and pushes and reader.send(pushes.pop(0))
        )
        async with online(reader, mode="entry") as (hub, events):
            await expect(events, "arrived DB09746D", "departed DB09746D untracked")
            await hub.reader("door").call("halt")
            await expect(events, "arrived 01020304")


async def test_what_a_converter_had_stored_is_no_tag():
    async with SchlegelSimulator(Wire(tcp=True)) as reader:
        reader.on_request = lambda _: reader.send(push("04"))
        async with online(reader) as (_, events):
            reader.place(ClassicCard("01020304"))
            await expect(events, "arrived 01020304")


async def test_a_push_in_a_late_reply_is_not_believed_while_pushes_start_again(monkeypatch):
    monkeypatch.setattr(commands.Read, "TIMEOUT", 0.2)
    async with SchlegelSimulator() as reader, online(reader, hold="1h") as (hub, events):

        def on_request(request):
            reader.wire.drop = request[3] == 0x17
            if request[3] == 0x23 and request != STOP:
                reader.send(push("04"))

        reader.on_request = on_request
        with pytest.raises(readerd.ReaderTimeoutError):
            await hub.reader("door").call("read", block=4)
        reader.place(ClassicCard("01020304"))
        await expect(events, "arrived 01020304")


async def test_a_reader_without_iso15693_still_says_that_the_card_is_missing_or_wrong():
    def vary(command, data):
        if command == 0xA1:
            raise Failed(0xF2)

    async with Varied(vary) as reader, online(reader) as (hub, _):
        with pytest.raises(readerd.NoCardError):
            async with hub.reader("door").transaction():
                pass
        reader.place(ClassicCard())
        with pytest.raises(readerd.WrongCardError):
            async with hub.reader("door").transaction(uid="01020304"):
                pass


async def test_a_poll_that_reached_the_reader_damaged_is_no_miss():
    damaged = []

    def vary(command, data):
        if command == 0x22 and damaged:
            raise Failed(damaged.pop())

    async with Varied(vary) as reader, online(reader, mode="poll", interval="5ms") as (_, events):
        reader.place(ClassicCard())
        await expect(events, "arrived DB09746D")
        damaged += [0xF1] * 8
        await until(lambda: not damaged)
        reader.place(Iso15693Card())
        await expect(events, "arrived E00401009F2625F5")


async def test_a_reader_may_need_an_activation_before_each_authentication():
    heard = []

    def vary(command, data):
        heard.append(command)
        if command == 0x16 and heard[-2] != 0x22:
            raise Failed(0xB6)

    async with Varied(vary) as reader, online(reader) as (hub, _):
        card = reader.place(ClassicCard())
        card.memory[128:144] = b"8" * 16
        card.protect(12, key_a="A0A1A2A3A4A5")
        async with hub.reader("door").transaction() as selected:
            await selected.read(4)
            assert await selected.read(8) == b"8" * 16
            with pytest.raises(readerd.AuthenticationError):
                await selected.read(12)


async def test_one_missed_read_does_not_make_a_reader_seem_to_address_cards():
    """It would then write the UID into the block."""
    misses = [0xE0]

    def ignore_addresses(command, data):
        if command == 0xA3 and data[10:] == b"\0" and misses:
            raise Failed(misses.pop())
        return {0xA3: b"\2" + data[1:3], 0xA4: b"\2" + data[1:7]}.get(command)

    async with Varied(ignore_addresses) as reader, online(reader) as (hub, _):
        card = reader.place(Iso15693Card())
        async with hub.reader("door").transaction() as selected:
            await selected.write(4, b"data")
        assert (card.memory[16:20], misses) == (b"data", [])


async def test_a_new_speed_is_found_though_its_reply_was_lost(monkeypatch):
    monkeypatch.setattr(base, "PROBE_AFTER", 0.05)
    monkeypatch.setattr(commands.Baud, "TIMEOUT", 0.1)
    async with SchlegelSimulator() as reader, online(reader) as (hub, events):
        reader.on_request = lambda request: setattr(reader.wire, "drop", request[3] == 0x01)
        with pytest.raises(readerd.ReaderTimeoutError):
            await hub.reader("door").call("baud", baud=9600)
        await expect(events, "offline", "online")
        assert reader.baud == 9600


async def test_pushes_are_restored_at_a_stop_though_stopping_them_went_unacknowledged(monkeypatch):
    async with SchlegelSimulator() as reader:
        async with online(reader) as (hub, _):
            monkeypatch.setattr(commands.Reporting, "TIMEOUT", 0.1)
            reader.on_request = lambda request: setattr(reader.wire, "drop", request == STOP)
            call = asyncio.create_task(hub.reader("door").call("halt"))
            await until(lambda: STOP in reader.wire.received)
        await asyncio.gather(call, return_exceptions=True)
        await until(lambda: reader.reporting == h("FF 64 00 04 05"))


@pytest.mark.parametrize("lost", ["22", "23 22", "22 A1 23", "23 23 23 A1 22", "A1 23 " * 10])
async def test_no_run_of_lost_replies_blocks_later_transactions(monkeypatch, lost):
    monkeypatch.setattr(commands.Inventory, "TIMEOUT", 0.01)
    async with SchlegelSimulator() as reader:
        reader.place(ClassicCard())
        link = await StreamLink.open(reader.port, 115200, SchlegelCodec())
        exchange = Exchange(link, Mock())
        for code in h(lost):
            command = {0x22: commands.Activate(), 0x23: STOPPED, 0xA1: commands.Inventory()}[code]
            monkeypatch.setattr(type(command), "TIMEOUT", 0.01)
            reader.power_off()
            with pytest.raises(readerd.ReaderTimeoutError):
                await exchange.run(command)
        monkeypatch.undo()
        reader.power_on()
        assert (await exchange.run(commands.Activate())).uid == "DB09746D"
        reader.place(Iso15693Card())
        assert len(await exchange.run(commands.Inventory())) == 1
        await link.close()


async def test_transactions_that_are_cancelled_at_each_request_block_no_later_one():
    async with SchlegelSimulator() as reader, online(reader, hold="1h") as (hub, _):
        reader.place(ClassicCard())

        async def read():
            async with hub.reader("door").transaction() as card:
                return await card.read(4)

        for code in (0x23, 0x22, 0xA1, 0x17):
            task = asyncio.create_task(read())
            reader.on_request = lambda request, c=code, t=task: request[3] == c and t.cancel()
            await asyncio.gather(task, return_exceptions=True)
        reader.on_request = None
        reader.wire.received.clear()
        assert await read() == bytes(16)
        assert h("50 00 03 A1") not in reader.wire.received


class WithoutLockByte(SchlegelSimulator):
    tells_size = True

    def _answer(self, command, data):
        if command == 0xAC and not self.tells_size:
            raise Failed(0xF2)
        answer = super()._answer(command, data)
        return answer[:1] + answer[2:] if command == 0xA3 else answer


@pytest.mark.parametrize(
    ("kind", "size", "tells_size"),
    [
        *(
            (kind, size, True)
            for kind in (SchlegelSimulator, WithoutLockByte)
            for size in (1, 3, 4)
        ),
        (WithoutLockByte, 8, False),
    ],
)
async def test_iso15693_blocks_are_whole_with_and_without_a_lock_byte(kind, size, tells_size):
    async with kind() as reader, online(reader) as (hub, _):
        reader.tells_size = tells_size
        card = reader.place(Iso15693Card(block_size=size))
        data = bytes(range(1, 1 + 2 * size))
        async with hub.reader("door").transaction() as selected:
            await selected.write(2, data)
            assert await selected.read(2, 2) == data == card.memory[2 * size : 4 * size]
            if size % 4 == 0:
                blocks = await hub.reader("door").call("read_iso15693", block=2, count=2)
                assert (blocks.locked, blocks.data) == (False, data)


@pytest.mark.parametrize(("uid", "flags"), [("E00780D86E642231", 0x42), ("E00401009F2625F5", 2)])
async def test_only_ti_cards_are_written_with_the_option_flag(uid, flags):
    async with SchlegelSimulator(addresses_cards=False) as reader, online(reader) as (hub, _):
        card = reader.place(Iso15693Card(uid))
        async with hub.reader("door").transaction() as selected:
            await selected.write(1, b"data")
        assert h("50 00 07 A4") + bytes([flags, 1, 1]) + b"data" in reader.wire.received
        assert card.memory[4:8] == b"data"


@pytest.mark.parametrize(
    ("uid", "error", "words"),
    [
        ("E0022C0000000001", readerd.UnsupportedError, "two-byte block numbers"),
        ("E0024E0000000001", readerd.UnsupportedError, "two-byte block numbers"),
        ("E0025C0000000001", readerd.UnsupportedError, "two-byte block numbers"),
        ("E0025A0000000001", readerd.CardError, "block 0"),
    ],
)
async def test_a_card_with_two_byte_block_numbers_is_called_unsupported(uid, error, words):
    def vary(command, data):
        if command in (0xA3, 0xA4):
            raise Failed(0xB7)

    async with Varied(vary) as reader, online(reader) as (hub, _):
        reader.place(Iso15693Card(uid))
        async with hub.reader("door").transaction() as selected:
            with pytest.raises(error, match=words) as caught:
                await selected.write(1, b"data")
        assert caught.value.outcome == "not_written"


async def test_a_type_b_card_rests_although_command_41_does_not_reset_the_field():
    async with SchlegelSimulator() as reader:
        reset, heard = reader.reset_cards, []
        reader.on_request = lambda request: heard.append(request[3])
        reader.reset_cards = lambda: heard[-1:] == [0x41] or reset()
        settings = {"mode": "poll", "interval": "1ms", "technologies": ["iso14443b"]}
        async with online(reader, **settings) as (hub, events):
            card = reader.place(TypeBCard())
            await expect(events, f"arrived {card.uid}")
            heard.clear()
            await until(lambda: heard.count(0x41) > 8)
            async with hub.reader("door").transaction(uid=card.uid) as selected:
                assert await selected.transceive(h("00 A4 04 00")) == h("9000")
            assert [tag.uid for tag in (await status_of(hub)).tags] == [card.uid]


async def test_each_kind_of_unknown_push_is_logged_once_and_no_card_data_is():
    unknown, short = encode(0x23, h("02 64 03 04 00 5A1C3E77")), encode(0x23, h("01 64"))
    secret = h("A0A1A2A3A4A5 FF078069 B0B1B2B3B4B5")
    frames = [unknown, short, encode(0x17, secret), encode(0x77, secret)] * 3
    with capture_logs() as logs:
        async with SchlegelSimulator() as reader, online(reader) as (_, events):
            reader.wire.inject(b"".join(frames) + push("04"))
            await expect(events, "arrived DB09746D")
            logged = [(entry["cause"], h(entry["bytes"])) for entry in logs if "bytes" in entry]
            assert logged == [
                ("unknown card type 02", unknown),
                ("a push is too short", short),
                ("unknown command 77", h("50 00 10 77")),
            ]
            flood = [push(f"{notice:02X}") for notice in range(8, 99)]
            reader.wire.inject(b"".join(flood) + push("04", "01020304"))
            await expect(events, "arrived 01020304")
    assert sum("bytes" in entry for entry in logs) == MAX_WARNINGS


async def test_probe_interval_sets_how_often_the_mode_is_sent(monkeypatch):
    monkeypatch.setattr(base, "PROBE_AFTER", 0.01)
    async with (
        SchlegelSimulator() as rare,
        SchlegelSimulator() as usual,
        online(rare, probe_interval="1h"),
        online(usual),
    ):
        await until(lambda: usual.wire.received.count(h("50 00 05 23")) > 5)
        assert rare.wire.received.count(h("50 00 05 23")) == 1


@pytest.mark.parametrize("command", ["write_page", "write"])
@pytest.mark.parametrize(
    ("model", "free", "guarded"), [("ntag213", 38, 40), ("ntag215", 41, 130), ("ntag216", 130, 226)]
)
async def test_vendor_writes_are_judged_by_the_selected_card(command, model, free, guarded):
    async with SchlegelSimulator() as reader, online(reader, hold="1h") as (hub, _):
        card, door = reader.place(UltralightCard(model=model)), hub.reader("door")

        async def write(page, force=False):
            if command == "write":
                await door.call(command, block=page, data=b"data" + bytes(12), force=force)
            else:
                await door.call(command, page=page, data=b"data", force=force)

        async with door.transaction():
            before = bytes(card.memory)
            for page in (guarded, 233):
                with pytest.raises(readerd.GuardError):
                    await write(page)
            assert card.memory == before
            await write(free)
            assert card.memory[4 * free :][:4] == b"data"
            with pytest.raises(readerd.GuardError):
                await write(guarded)
            await write(guarded, force=True)
            assert card.memory != before[: 4 * free] + b"data" + before[4 * free + 4 :]
