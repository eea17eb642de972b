"""Each command goes through a hub to the simulator, and both ends must match literal bytes."""

import pytest

import readerd
from readerd.cards.identify import iso15693_tag, type_a_tag, type_b_tag
from readerd.drivers.schlegel import commands
from readerd.drivers.schlegel.statuses import TABLE
from readerd.testing import (
    ClassicCard,
    Iso15693Card,
    ProcessorCard,
    SchlegelSimulator,
    TypeBCard,
    UltralightCard,
)
from tests.support.hubs import online
from tests.support.waiting import expect, until

h = bytes.fromhex
ATQB = "50 5A 1C 3E 77 00 00 00 00 00 51 71"
FACTORY_C = "49 45 4D 4B 41 45 52 42 21 4E 41 43 55 4F 59 46"


def vicinity(uid="E00222173C5615A6"):
    card = Iso15693Card(uid, blocks=64)
    card.memory[:4] = h("11 11 11 12")
    return card


# A card, and steps of command, request, reply and result.
SCRIPTS = {
    "reader": (
        None,
        (commands.Led(colour="green"), "50 00 03 03 FF 07 01 A9", "50 00 00 03 53", None),
        (commands.Led(colour="blue"), "50 00 03 03 FF 07 04 AC", "50 00 00 03 53", None),
        (commands.Led(colour="turquoise"), "50 00 03 03 FF 07 05 AD", "50 00 00 03 53", None),
        (commands.Led(colour="off"), "50 00 03 03 FF 07 00 A8", "50 00 00 03 53", None),
        (commands.Buzzer(time=3, count=4), "50 00 02 02 03 04 57", "50 00 00 02 52", None),
        (
            commands.SerialNumber(),
            *("50 00 00 05 55", "50 00 0C 05 53 49 4D 55 4C 41 54 45 44 30 30 31 32"),
            b"SIMULATED001",
        ),
        (commands.Reporting(), "50 00 05 23 FF 64 00 04 05 EC", "50 00 00 23 73", None),
        (
            commands.Reporting(period=1, mode="entry"),
            *("50 00 05 23 FF 01 00 01 05 8C", "50 00 00 23 73", None),
        ),
        (
            commands.Baud(baud=57600),
            *("50 00 01 01 01 51", "50 00 01 01 01 51"),
            "set 'baud: 57600' for this reader in the configuration",
        ),
    ),
    "classic": (
        ClassicCard("03E7FB6B"),
        (
            commands.Activate(cards="idle"),
            *("50 00 02 22 10 26 46", "50 00 08 22 04 00 08 04 03 E7 FB 6B 06"),
            type_a_tag(h("03E7FB6B"), 0x0004, 0x08),
        ),
        (
            commands.Authenticate(block=5, uid=h("03E7FB6B")),
            *("50 00 0C 16 60 05 03 E7 FB 6B FF FF FF FF FF FF 5B", "50 00 00 16 46", None),
        ),
        (commands.Read(block=5), "50 00 01 17 05 43", "50 00 10 17" + "00" * 16 + "57", bytes(16)),
        (
            commands.Write(block=5, data=b"\x55" * 16),
            *("50 00 11 18 05" + "55" * 16 + "5C", "50 00 00 18 48", None),
        ),
        (
            commands.MakeValue(block=5, value=8),
            *("50 00 05 1A 05 08 00 00 00 42", "50 00 00 1A 4A", None),
        ),
        (
            commands.ChangeValue(operation="increment", block=5, amount=1, target=6),
            *("50 00 07 1B C1 05 01 00 00 00 06 8F", "50 00 00 1B 4B", None),
        ),
        (commands.ReadValue(block=5), "50 00 01 1D 05 49", "50 00 04 1D 08 00 00 00 41", 8),
        (commands.ReadValue(block=6), "50 00 01 1D 06 4A", "50 00 04 1D 09 00 00 00 40", 9),
        (commands.Halt(), "50 00 00 14 44", "50 00 00 14 44", None),
    ),
    "ultralight": (
        UltralightCard(model="ultralight_c"),
        (
            commands.WritePage(page=5, data=h("12345678")),
            *("50 00 05 19 05 12 34 56 78 41", "50 00 00 19 49", None),
        ),
        (
            commands.UltralightAuthenticate(key=h(FACTORY_C)),
            *(f"50 00 10 31 {FACTORY_C} 07", "50 00 00 31 61", None),
        ),
        (
            commands.UltralightChangeKey(key=bytes(16)),
            *("50 00 10 32" + "00" * 16 + "72", "50 00 00 32 62", None),
        ),
    ),
    "desfire": (
        ProcessorCard(application=lambda apdu: h("91 AE")),
        (
            commands.Activate(),
            *("50 00 02 22 10 52 32", "50 00 0B 22 44 03 20 07 04 49 69 AA 2B 2B 80 17"),
            type_a_tag(h("044969AA2B2B80"), 0x0344, 0x20),
        ),
        (commands.Rats(), "50 00 00 2A 7A", "50 00 06 2A 06 75 77 81 02 80 7B", h("067577810280")),
        (
            commands.Apdu(apdu=h("00 84 00 00 08")),
            *("50 00 05 2C 00 84 00 00 08 F5", "50 00 02 2C 91 AE 41", h("91AE")),
        ),
    ),
    "type B": (
        TypeBCard(),
        (commands.ActivateB(), "50 00 01 41 00 10", f"50 00 0C 41 {ATQB} 62", type_b_tag(h(ATQB))),
    ),
    "inventory": (
        vicinity("E00401009F2625F5"),
        (
            commands.Inventory(),
            *("50 00 03 A1 06 00 00 F4", "50 00 08 A1 F5 25 26 9F 00 01 04 E0 75"),
            [iso15693_tag(h("E00401009F2625F5"))],
        ),
    ),
    "vicinity": (
        vicinity(),
        (
            commands.ReadIso15693(block=0),
            *("50 00 03 A3 02 00 01 F3", "50 00 06 A3 00 00 11 11 11 12 F6"),
            commands.Blocks(locked=False, data=h("11111112")),
        ),
        (
            commands.WriteIso15693(block=0, data=h("11223344")),
            *("50 00 07 A4 02 00 01 11 22 33 44 B4", "50 00 02 A4 00 00 F6", None),
        ),
        (
            commands.InfoIso15693(),
            "50 00 01 AC 02 FF",
            "50 00 10 AC 00 00 0F A6 15 56 3C 17 22 02 E0 00 00 3F 03 22 F3",
            commands.SystemInformation(
                uid="E00222173C5615A6", dsfid=0, afi=0, blocks=64, block_size=4, chip=0x22
            ),
        ),
    ),
}


class Recording(SchlegelSimulator):
    def __init__(self, **options):
        super().__init__(**options)
        self.log = []
        self.on_request = self.log.append

    def send(self, data):
        self.log.append(data)
        super().send(data)


@pytest.mark.parametrize("name", SCRIPTS)
async def test_literal_bytes(name):
    card, *steps = SCRIPTS[name]
    technologies = ["iso14443a", "iso15693", "iso14443b"]
    async with (
        Recording() as simulator,
        online(simulator, mode="poll", technologies=technologies) as (hub, _),
    ):
        simulator.place(card or ClassicCard())
        async with hub.reader("door").transaction():
            for command, request, reply, result in steps:
                simulator.log.clear()
                assert await hub.reader("door").call(command, force=True) == result
                assert simulator.log[:2] == [h(request), h(reply)]


def test_every_command_has_literal_bytes():
    tested = {type(step[0]) for _, *steps in SCRIPTS.values() for step in steps}
    assert tested == set(commands.COMMANDS)


@pytest.mark.parametrize(
    ("kind", "statuses"),
    [
        (readerd.NoCardError, "E0 B1 84 01"),
        (readerd.AuthenticationError, "B6"),
        (readerd.UnsupportedError, "F2"),
        (readerd.ReaderError, "F1 F3 F4 D5"),
        (readerd.CardError, "B2 B3 B4 B7 B8 B9 BA BC BE D1 D2 D3 D4 D6 E1 E2 E3 E4 E5 E6"),
    ],
)
def test_every_status(kind, statuses):
    for status in h(statuses):
        error = TABLE.error_for(status, "read")
        assert (type(error), error.code) == (kind, status)
        assert "unknown" not in str(error)


async def test_a_command_that_the_firmware_lacks_says_so():
    async with SchlegelSimulator(extended=False) as simulator, online(simulator) as (hub, _):
        with pytest.raises(readerd.UnsupportedError, match="this reader does not support it"):
            await hub.reader("door").call("buzzer")


async def test_dangerous_calls_need_force_and_send_nothing():
    trailer = "FFFFFFFFFFFF FF078069 FFFFFFFFFFFF"
    async with SchlegelSimulator() as simulator, online(simulator, hold="1h") as (hub, _):
        door = hub.reader("door")
        simulator.place(UltralightCard())
        await door.call("activate")
        simulator.wire.received.clear()
        for name, parameters in [
            ("write", {"block": 0, "data": bytes(16)}),
            ("write", {"block": 2, "data": bytes(16)}),  # an Ultralight's lock bits
            ("write", {"block": 143, "data": trailer}),
            ("write_page", {"page": 3, "data": bytes(4)}),
            ("write_page", {"page": 229, "data": bytes(4)}),
            ("make_value", {"block": 7, "value": 1}),
            ("change_value", {"operation": "increment", "block": 6, "amount": 1, "target": 7}),
            ("ultralight_change_key", {"key": bytes(16)}),
        ]:
            with pytest.raises(readerd.GuardError):
                await door.call(name, **parameters)
        with pytest.raises(readerd.GuardError, match="contradict"):
            await door.call("write", block=7, data=bytes(16), force=True)
        assert not simulator.wire.received


async def test_the_link_follows_a_new_speed_and_finds_the_old_one_again():
    async with SchlegelSimulator() as simulator, online(simulator) as (hub, events):
        await hub.reader("door").call("baud", baud=9600)
        await hub.reader("door").call("led", colour="blue")
        assert (simulator.baud, simulator.led) == (9600, h("FF 07 04"))
        await simulator.unplug()
        simulator.baud = 115200
        await simulator.plug()
        await expect(events, "offline", "online")


async def test_the_configured_mode_returns_after_the_command_reporting():
    async with SchlegelSimulator() as simulator, online(simulator) as (hub, _):
        await hub.reader("door").call("reporting", period=0, mode="off")
        await until(lambda: simulator.reporting == h("FF 64 00 04 05"))
