"""Each command goes through a hub to the simulator, and both ends must match literal bytes.

The manual prints no whole frame. These follow its tables, with CRCs worked out from its appendix.
"""

import pytest

import readerd
from readerd.cards.identify import type_a_tag, type_b_tag
from readerd.drivers.parsec import commands as cmd
from readerd.drivers.parsec.codec import ParsecCodec, encode
from readerd.drivers.parsec.statuses import TABLE
from readerd.testing import ClassicCard, ParsecSimulator, ProcessorCard, TypeBCard, UltralightCard
from tests.support.frames import parse_every_way
from tests.support.hubs import online
from tests.support.parsec import BOTH_TYPES, polls, recorded
from tests.support.waiting import expect

h = bytes.fromhex
OK = "02 00 00 00 00 00 6E 03"
UID = h("03E7FB6B")
ATQB = h("50 5A1C3E77 00000000 005171")
VALUE_5 = "05000000 FAFFFFFF 05000000 05FA05FA"
INFO = cmd.Info(
    product="30FFFF0F04",
    serial="1A2B3C00",
    firmware="4.4",
    interfaces=["usb"],
    processor="ATmega32",
    mode="mifare",
    field="low",
    address=0,
)

# A card, and steps of command, request, reply and result.
SCRIPTS = {
    "service": (
        ClassicCard,
        (
            cmd.Test(data=b"\2\3"),
            "02 00 00 00 22 02 02 03 CD 03",
            "02 00 00 00 00 02 02 03 BA 03",
            b"\2\3",
        ),
        (cmd.RgWrite(address=0x13, value=0x3F), "02 00 00 00 24 02 13 3F F1 03", OK, None),
        (
            cmd.RgRead(address=0x13),
            "02 00 00 00 23 01 13 B1 03",
            "02 00 00 00 00 01 3F 41 03",
            0x3F,
        ),
        (
            cmd.E2Write(address=0x30, data=h("AA BB")),
            "02 00 00 00 26 04 30 00 AA BB CD 03",
            OK,
            None,
        ),
        (
            cmd.E2Read(address=0x30, count=2),
            "02 00 00 00 25 03 30 00 02 91 03",
            "02 00 00 00 00 02 AA BB D2 03",
            h("AA BB"),
        ),
        (cmd.RgLoad(address=0x30), "02 00 00 00 27 02 30 00 12 03", OK, None),
        (
            cmd.RgRead(address=0x11),
            "02 00 00 00 23 01 11 0D 03",
            "02 00 00 00 00 01 BB AC 03",
            0xBB,
        ),
        (cmd.SoftReset(), "02 00 00 00 1D 00 0B 03", None, None),
    ),
    "general": (
        ClassicCard,
        (cmd.Init(mode="iso14443a"), "02 00 00 00 3B 02 01 00 D1 03", OK, None),
        (cmd.Init(mode="iso14443b", field="off"), "02 00 00 00 3B 02 02 01 DA 03", OK, None),
        (cmd.Init(field="high"), "02 00 00 00 3B 02 00 03 F7 03", OK, None),
        (cmd.Init(mode="mifare", field="low"), "02 00 00 00 3B 02 05 02 56 03", OK, None),
        (
            cmd.GetInfo(),
            "02 00 00 00 3F 00 5B 03",
            "02 00 00 00 00 10 30FFFF0F04 1A2B3C00 3434 20 03 04 01 00 DC 03",
            INFO,
        ),
        (cmd.SetTimeout(ticks=1000), "02 00 00 00 54 02 E8 03 FE 03", OK, None),
        (cmd.SetTimeout(ticks=1, multiplier=63), "02 00 00 00 54 03 01 00 3F 07 03", OK, None),
        (
            cmd.SetWiegandKey(key=h("A0A1A2A3A4A5"), block=4),
            "02 00 00 00 2E 07 A0A1A2A3A4A5 04 DE 03",
            OK,
            None,
        ),
        (cmd.WiegandCfg(output="uid"), "02 00 00 00 2F 02 19 21 00 03", OK, None),
        (
            cmd.WiegandCfg(
                output="block",
                cards=["iso14443b"],
                repeat=True,
                pulse_us=100,
                beep=False,
                beep_ms=20,
                two_colour_led=True,
                field_ms=50,
            ),
            "02 00 00 00 2F 02 66 D2 38 03",
            OK,
            None,
        ),
        (
            cmd.WiegandCfg(output="auto", cards=["mifare"], period_ms=2),
            "02 00 00 00 2F 02 8B 21 52 03",
            OK,
            None,
        ),
        (
            cmd.Config(baud=38400),
            "02 00 00 00 3A 02 00 03 78 03",
            OK,
            "set 'baud: 38400' for this reader in the configuration",
        ),
        (
            cmd.Config2(address=7),
            "02 00 00 00 7A 05 1A2B3C00 07 C3 03",
            OK,
            "set 'address: 7' for this reader in the configuration",
        ),
        (cmd.Test(data=b"x"), "02 07 00 00 22 01 78 DA 03", "02 00 07 00 00 01 78 D5 03", b"x"),
        (cmd.LoadFirmware(), "02 07 00 00 21 00 3A 03", None, None),
    ),
    "classic": (
        lambda: ClassicCard("03E7FB6B"),
        (cmd.HaltA(), "02 00 00 00 68 00 42 03", OK, None),
        (
            cmd.ActivateA(),
            "02 00 00 00 49 01 52 66 03",
            "02 00 00 00 00 07 0400 08 03E7FB6B 87 03",
            type_a_tag(UID, 0x0004, 0x08),
        ),
        (
            cmd.AuthKey(block=5, uid=UID),
            "02 00 00 00 69 0C 00 03E7FB6B FFFFFFFFFFFF 05 A1 03",
            OK,
            None,
        ),
        (
            cmd.WriteMfBlock(block=5, data=h(VALUE_5)),
            "02 00 00 00 57 13 A0 05 10 05000000 FAFFFFFF 05000000 05FA05FA A0 03",
            OK,
            None,
        ),
        (
            cmd.MfValue(operation="increment", block=5, amount=258, target=5),
            "02 00 00 00 4C 07 C1 05 02010000 05 17 03",
            OK,
            None,
        ),
        (
            cmd.MfValue(operation="decrement", block=5, amount=1, target=5),
            "02 00 00 00 4C 07 C0 05 01000000 05 EB 03",
            OK,
            None,
        ),
        (
            cmd.MfValue(operation="restore", block=5, target=6),
            "02 00 00 00 4C 07 C2 05 00000000 06 BE 03",
            OK,
            None,
        ),
        (
            cmd.ReadMfBlock(block=6),
            "02 00 00 00 52 01 06 57 03",
            "02 00 00 00 00 10 06010000 F9FEFFFF 06010000 05FA05FA 19 03",
            h("06010000 F9FEFFFF 06010000 05FA05FA"),
        ),
        (
            cmd.E2Write(address=0x104, data=b"\x0f" * 12),
            "02 00 00 00 26 0E 04 01 0F0F0F0F0F0F0F0F0F0F0F0F 52 03",
            OK,
            None,
        ),
        (
            cmd.AuthE2(block=9, uid=UID, key_type="B", slot=5),
            "02 00 00 00 6A 07 03E7FB6B 01 05 09 CD 03",
            OK,
            None,
        ),
    ),
    "ultralight": (
        lambda: UltralightCard("04A1B2C3D4E580"),
        (cmd.HaltA(), "02 00 00 00 68 00 42 03", OK, None),
        (cmd.RequestA(), "02 00 00 00 72 01 52 79 03", "02 00 00 00 00 02 44 00 69 03", 0x0044),
        (
            cmd.CascAnticollisionA(),
            "02 00 00 00 61 06 00000000 00 93 0F 03",
            "02 00 00 00 00 04 8804A1B2 65 03",
            h("8804A1B2"),
        ),
        (
            cmd.CascSelectA(uid=h("8804A1B2")),
            "02 00 00 00 73 05 8804A1B2 93 0A 03",
            "02 00 00 00 00 01 04 DF 03",
            4,
        ),
        (
            cmd.CascAnticollisionA(level=2, uid=h("C3000000"), bits=8),
            "02 00 00 00 61 06 C3000000 08 95 62 03",
            "02 00 00 00 00 04 C3D4E580 AA 03",
            h("C3D4E580"),
        ),
        (
            cmd.CascSelectA(uid=h("C3D4E580"), level=2),
            "02 00 00 00 73 05 C3D4E580 95 5C 03",
            "02 00 00 00 00 01 00 BE 03",
            0,
        ),
        (
            cmd.WriteMfBlock(block=8, data=b"abcd"),
            "02 00 00 00 57 07 A2 08 04 61626364 F2 03",
            OK,
            None,
        ),
        (
            cmd.ExchangeBlockA(data=h("30 08")),
            "02 00 00 00 59 03 01 30 08 FB 03",
            "02 00 00 00 00 10 61626364 000000000000000000000000 01 03",
            b"abcd" + bytes(12),
        ),
    ),
    "processor": (
        lambda: ProcessorCard("0102030405060708090A"),
        (cmd.Init(field="off"), "02 00 00 00 3B 02 00 01 4B 03", OK, None),
        (cmd.Init(mode="iso14443a", field="high"), "02 00 00 00 3B 02 01 03 33 03", OK, None),
        (
            cmd.RequestA(cards="idle"),
            "02 00 00 00 72 01 26 E0 03",
            "02 00 00 00 00 02 84 03 3F 03",
            0x0384,
        ),
        (
            cmd.CascSelectA(uid=h("0708090A"), level=3),
            "02 00 00 00 73 05 0708090A 97 7A 03",
            "02 00 00 00 00 01 20 9D 03",
            0x20,
        ),
        (
            cmd.Rats(frame_size=256, cid=1),
            "02 00 00 00 4A 01 81 37 03",
            "02 00 00 00 00 06 067577810280 A9 03",
            h("067577810280"),
        ),
        (
            cmd.ExchangeBlockA(data=h("0A 01 00A40400 01 77")),
            "02 00 00 00 59 09 01 0A 01 00A40400 01 77 28 03",
            "02 00 00 00 00 05 0A 01 77 9000 3C 03",
            h("0A 01 77 9000"),
        ),
    ),
    "type b": (
        TypeBCard,
        (
            cmd.HaltB(pupi=ATQB[1:5]),
            "02 00 00 00 67 04 5A1C3E77 64 03",
            "02 00 00 00 00 01 00 BE 03",
            None,
        ),
        (
            cmd.RequestB(cards="idle", slots=16),
            "02 00 00 00 71 03 05 00 04 2D 03",
            "02 00 00 00 01 00 AA 03",
            readerd.NoCardError,
        ),
        (
            cmd.SlotMarker(slot=16),
            "02 00 00 00 76 01 10 1D 03",
            "02 00 00 00 01 00 AA 03",
            readerd.NoCardError,
        ),
        (
            cmd.RequestB(),
            "02 00 00 00 71 03 05 00 08 8E 03",
            "02 00 00 00 00 0C 50 5A1C3E77 00000000 005171 ED 03",
            type_b_tag(ATQB),
        ),
        (
            cmd.Attrib(pupi=ATQB[1:5], cid=2),
            "02 00 00 00 62 08 5A1C3E77 00 05 01 02 F1 03",
            "02 00 00 00 00 01 02 02 03",
            cmd.Attributes(mbli=0, cid=2),
        ),
        (
            cmd.ExchangeBlockB(data=h("0A 02 00B00000")),
            "02 00 00 00 5A 06 0A 02 00B00000 1F 03",
            "02 00 00 00 00 04 0A 02 9000 0D 03",
            h("0A 02 9000"),
        ),
        (
            cmd.Deselect(cid=2),
            "02 00 00 00 44 02 CA 02 C8 03",
            "02 00 00 00 00 02 CA 02 26 03",
            h("CA 02"),
        ),
    ),
}
RESULTS = [
    *range(1, 7),
    *range(8, 29),
    30,
    *range(40, 49),
    50,
    51,
    53,
    54,
    55,
    60,
    *range(100, 105),
]
RESULTS += [*range(106, 112), 114, *range(117, 125), 149, 150, 151]


def test_the_scripts_cover_all_33_commands():
    used = {type(step[0]) for _, *steps in SCRIPTS.values() for step in steps}
    assert used == set(cmd.COMMANDS)
    assert len({command.CODE for command in used}) == len({c.NAME for c in used}) == 33


@pytest.mark.parametrize("name", SCRIPTS)
async def test_literal_bytes(name):
    make_card, *steps = SCRIPTS[name]
    async with ParsecSimulator() as reader, online(reader, technologies=BOTH_TYPES) as (hub, _):
        door, replies, send = hub.reader("door"), [], reader.send
        reader.send = lambda data: (replies.append(data), send(data))
        reader.place(make_card())
        async with door.transaction():
            for command, request, reply, result in steps:
                replies.clear()
                with recorded(reader) as requests:
                    try:
                        assert await door.call(command, force=True) == result
                    except readerd.NoCardError as error:
                        assert type(error) is result
                assert reader.wire.received.endswith(h(request)) and requests[-1] == h(request)
                assert replies[-1:] == ([h(reply)] if reply else [])
                assert parse_every_way(ParsecCodec, h(request)).is_request
                assert not reply or not parse_every_way(ParsecCodec, h(reply)).is_request
            reader.power_off()  # leaves the boot loader
            reader.power_on()


def test_every_result_code_has_words_of_its_own():
    assert [code for code in range(1, 256) if TABLE.meaning(code) != "an unknown result"] == RESULTS
    assert len(set(map(TABLE.meaning, RESULTS))) == len(RESULTS)
    assert type(TABLE.error_for(1, "x")) is readerd.NoCardError
    assert type(TABLE.error_for(4, "x")) is readerd.AuthenticationError
    assert type(cmd.ExchangeBlockA.error(27)) is readerd.NoCardError
    assert type(cmd.RgRead.error(27)) is readerd.ReaderError


async def test_every_result_code_reaches_the_caller():
    async with ParsecSimulator(address=1) as reader, online(reader) as (hub, _):
        send, refusal = reader.send, None
        reader.send = lambda data: send(refusal if data[4:6] == b"\0\1" else data)
        for code in [*RESULTS, 200]:
            refusal = encode(code, b"", "with_stx", source=1)
            with pytest.raises(
                readerd.ReaderdError, match=rf"rg_read: .* \(result {code}\)"
            ) as got:
                await hub.reader("door").call("rg_read", address=1)
            assert got.value.code == code


NEED_FORCE = [
    cmd.RgWrite(address=1, value=1),
    cmd.RgLoad(address=0x10),
    cmd.E2Write(address=0x80, data=b"\0"),
    cmd.LoadFirmware(),
    cmd.SetWiegandKey(key=bytes(6), block=4),
    cmd.WiegandCfg(output="off"),
    cmd.WriteMfBlock(block=0, data=bytes(16)),
    cmd.WriteMfBlock(block=7, data=h("FFFFFFFFFFFF FF078069 FFFFFFFFFFFF")),
    cmd.WriteMfBlock(block=2, data=bytes(4)),
    cmd.WriteMfBlock(block=2, data=bytes(16)),  # the card below takes it as a page
    cmd.MfValue(operation="restore", block=4, target=7),
    cmd.ExchangeBlockA(data=h("A2 03 FFFFFFFF")),
    cmd.ExchangeBlockA(data=h("A0 02")),
]
MISTAKES = [
    ("e2_read", {"address": "0x7F", "count": 2}, "runs into the keys"),
    ("e2_write", {"address": "0x1FF", "data": "0000"}, "past the EEPROM"),
    ("e2_write", {"address": 15, "data": "00"}, "address"),
    ("write_mf_block", {"block": 4, "data": "00" * 5}, "16 bytes and a page 4"),
    ("write_mf_block", {"block": 7, "data": "00" * 16}, "contradict"),
    ("config", {"baud": 15200}, "baud"),
    ("config2", {"address": 255}, "address"),
    ("test", {"data": "00" * 255}, "at most 254"),
    ("exchange_block_a", {"data": "00" * 254}, "at most 253"),
]


async def test_guards_and_mistakes_send_nothing():
    async with ParsecSimulator() as reader, online(reader) as (hub, _):
        door = hub.reader("door")
        reader.place(UltralightCard())
        async with door.transaction():
            before = bytes(reader.wire.received)
            for command in NEED_FORCE:
                with pytest.raises(readerd.GuardError, match="needs force"):
                    await door.call(command)
            for name, parameters, cause in MISTAKES:
                with pytest.raises(readerd.UsageError, match=cause):
                    await door.call(name, force=True, **parameters)
            assert reader.wire.received == before


async def test_a_callers_mode_holds_for_the_transaction_and_no_longer():
    async with ParsecSimulator() as reader, online(reader, interval="5ms") as (hub, events):
        door, card = hub.reader("door"), reader.place(ClassicCard())
        await expect(events, f"arrived {card.uid}")
        async with door.transaction():
            await door.call("init", mode="iso14443b", field="off")
            with pytest.raises(readerd.ReaderError) as refusal:
                await door.call("read_mf_block", block=4)
        assert refusal.value.code == 40
        await polls(reader)
        with pytest.raises(readerd.NoCardError):  # not result 40: the driver switches again
            await door.call("request_b")
        reader.place(ClassicCard("01020304"))
        await expect(events, "arrived 01020304")


async def test_old_firmware_has_no_address_in_its_info():
    async with ParsecSimulator(firmware="3.4") as reader, online(reader) as (hub, _):
        info = await hub.reader("door").call(cmd.GetInfo())
        assert (info.firmware, info.address) == ("3.4", None)
