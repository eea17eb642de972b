"""Readers that differ from the simulator where the manual leaves room, or that can do less."""

import asyncio

import pytest

import readerd
from readerd.drivers.parsec import bus as bus_module
from readerd.drivers.parsec import commands as cmd
from readerd.testing import ClassicCard, ParsecSimulator, ProcessorCard, UltralightCard
from readerd.testing.parsec.chip import require
from tests.support.hubs import online
from tests.support.parsec import bus, bus_settings, hub_for, polls, recorded, states
from tests.support.waiting import expect

h = bytes.fromhex
FAST = {"interval": "5ms"}


class Lacking(ParsecSimulator):
    """Answers these commands with `result`."""

    def __init__(self, *commands, result=23, **options):
        super().__init__(**options)
        self.lacks, self.result = {command.CODE for command in commands}, result

    def _answer(self, command, data):
        require(command not in self.lacks, self.result)
        return super()._answer(command, data)


@pytest.mark.parametrize(
    ("lacks", "result"),
    [([cmd.Test], 23), ([cmd.RequestA], 23), ([cmd.HaltA], 23), ([cmd.HaltA], 27)],
    ids=["test", "request_a", "halt_a", "halt_a times out"],
)
async def test_tags_and_cards_need_only_the_common_commands(lacks, result):
    async with Lacking(*lacks, result=result) as reader, online(reader, **FAST) as (hub, events):
        reader.place(ClassicCard("01020304"))
        await expect(events, "arrived 01020304")
        await polls(reader)
        reader.remove()
        card = reader.place(ClassicCard())
        await expect(events, "arrived DB09746D", "departed 01020304 timeout")
        with pytest.raises(readerd.WrongCardError):
            async with hub.reader("door").transaction(uid="01020304"):
                pass
        async with hub.reader("door").transaction(uid=card.uid) as selected:
            await selected.write(4, b"4" * 16)
        assert card.memory[64:80] == b"4" * 16
        await polls(reader)
        reader.remove()
        await expect(events, "departed DB09746D timeout")


async def test_without_test_a_late_reply_still_answers_no_other_read():
    async with Lacking(cmd.Test) as reader, online(reader) as (hub, _):
        reader.place(ClassicCard()).memory[64:96] = b"4" * 16 + b"5" * 16
        door, send, held = hub.reader("door"), reader.send, []
        async with door.transaction() as selected:
            await selected.read(4)
            reader.send = held.append
            with pytest.raises(readerd.ReaderTimeoutError):
                await door.call("read_mf_block", block=4)
            reader.send = send
            reader.on_request = lambda _: held and send(held.pop())
            assert await door.call("read_mf_block", block=5) == b"5" * 16


async def test_apdus_need_no_set_timeout():
    async with Lacking(cmd.SetTimeout) as reader, online(reader) as (hub, _):
        reader.place(ProcessorCard())
        async with hub.reader("door").transaction() as selected:
            assert await selected.transceive(bytes(5)) == b"\x90\0"


async def test_a_reader_that_refuses_the_configured_speed_runs_at_its_own():
    async with Lacking(cmd.Config, result=60) as reader, online(reader, baud=38400):
        assert reader.baud == 115200


async def test_a_slow_reader_is_found():
    async with ParsecSimulator(crc="without_stx") as reader:
        reader.wire.delay = 0.35
        # As on a real line, a reply is lost once the port has left the reader's speed.
        end, write = reader.wire._end, reader.wire._end.write
        end.write = lambda data: end.runs_at(reader.baud) and write(data)
        reader.on_request = lambda request: request[4] != 0x3F and setattr(reader.wire, "delay", 0)
        async with online(reader, **FAST) as (_, events):
            reader.place(ClassicCard())
            await expect(events, "arrived DB09746D")


async def test_a_slow_reader_comes_back_to_a_working_bus(monkeypatch):
    monkeypatch.setattr(bus_module, "RETRY_PAUSE", 0.4)
    async with bus({}, {}) as (quick, slow):
        slow.power_off()
        async with hub_for(bus_settings([quick, slow])) as (_, events):
            assert await states(events, 2) == {"r1": "online", "r2": "offline"}
            loop, send = asyncio.get_running_loop(), slow.send
            slow.send = lambda data: loop.call_later(0.3 if len(data) == 24 else 0, send, data)
            slow.power_on()
            assert await states(events, 1) == {"r2": "online"}


async def test_a_card_is_called_by_name_only_after_it_has_given_that_name():
    """The manual has anticollision follow each request, and a select take what that found."""

    class Trusting(ParsecSimulator):
        def _answer(self, command, data):
            is_select = command == cmd.CascSelectA.CODE
            return super()._answer(
                command, self.cards[0].uid_bytes + data[4:] if is_select else data
            )

    async with Trusting() as reader, online(reader) as (hub, _):
        reader.place(ClassicCard())
        with recorded(reader) as requests, pytest.raises(readerd.WrongCardError):
            async with hub.reader("door").transaction(uid="01020304"):
                pass
        assert h("61 06 01020304 20 93") in [request[4:-2] for request in requests]


async def test_a_page_past_the_end_may_be_refused_as_a_parameter():
    class Strict(ParsecSimulator):
        def _answer(self, command, data):
            require(command != cmd.ReadMfBlock.CODE or data[0] < 45)
            return super()._answer(command, data)

    async with Strict() as reader, online(reader) as (hub, _):
        reader.place(UltralightCard())
        async with hub.reader("door").transaction() as selected:
            assert await selected.read(3) == h("E1101200")
            with pytest.raises(readerd.GuardError):
                await selected.write(41, bytes(4))


@pytest.mark.parametrize("sent", ["44 03", "03 44"])
def test_the_atqa_may_come_in_either_order(sent):
    assert cmd.ActivateA.decode(h(f"{sent} 20 044969AA2B2B80")).product == "mifare_desfire"
    assert {cmd.RequestA.decode(h(atqa)) for atqa in ("04 00", "00 04")} == {0x0004}


def test_a_command_that_goes_to_no_card_never_blames_one():
    assert type(cmd.Init.error(12)) is readerd.ReaderError
    assert type(cmd.ReadMfBlock.error(12)) is readerd.CardError
