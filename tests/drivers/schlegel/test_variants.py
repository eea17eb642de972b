"""Readers that differ from the simulator where the manual leaves room, and ill-timed faults."""

import asyncio

import pytest

import readerd
from readerd.drivers import base
from readerd.drivers.schlegel import commands
from readerd.drivers.schlegel.codec import encode
from readerd.testing import ClassicCard, Iso15693Card, SchlegelSimulator, Wire
from readerd.testing.schlegel.radio import Failed
from tests.support.hubs import online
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
