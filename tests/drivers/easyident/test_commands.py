import pytest

import readerd
from readerd.drivers.easyident import commands
from readerd.drivers.easyident.codec import EasyidentCodec
from readerd.drivers.easyident.commands import Reply
from readerd.drivers.easyident.exchange import MAX_ROWS
from readerd.drivers.easyident.statuses import TABLE, TABLE_WITHOUT_CARD
from readerd.drivers.reference import describe
from readerd.testing import (
    EasyidentSimulator,
    Em4150Card,
    Hitag1Card,
    Hitag2Card,
    HitagSCard,
    Wire,
)
from tests.support.easyident import DUMPS, MODE, SIGNATURES, at_request, requests
from tests.support.frames import parse_every_way
from tests.support.hubs import online
from tests.support.waiting import expect

h = bytes.fromhex
BY_NAME = {command.NAME: command for command in commands.COMMANDS}
# As the manual prints them, misprints mended. The last rows are those that it does not print.
REQUESTS = [
    (b"autostart,0,ik2,#05c4", {"format": "IK2"}),
    (b"autostart,0,ik3,#05c5", {"format": "ik3"}),
    (b"autostart,0,zk,#05a3", {"format": "zk"}),
    (b"autostart,0,is,#059a", {"format": "is"}),
    (b"autostart,0,off,#05f9", {"format": "off"}),
    (b"baudrate,0,19200,#051b", {"baud": "19200"}),
    (b"cc,0,0,#01cd", {"enabled": "off"}),
    (b"cc,0,1,#01ce", {"enabled": True}),
    (b"dformat,0,0,#03f4", {"format": 0}),
    (b"dformat,0,4,#03f8", {"format": 4}),
    (b"dtrigger,0,17,#0497", {"trigger": 17}),
    (b"dtrigger,0,0,#045f", {"trigger": 0}),
    (b"dtrigger,0,1,#0460", {"trigger": 1}),
    (b"du,0,#0184", {}),
    (b"dup2,0,#0226", {}),
    (b"header,0,1,#0371", {"enabled": True}),
    (b"header,0,0,#0370", {"enabled": False}),
    (b"id,0,#0178", {}),
    (b"led,0,green,#041d", {"colour": "green"}),
    (b"led,0,red,#0347", {"colour": "red"}),
    (b"led,0,blue,#03b4", {"colour": "blue"}),
    (b"li,0,00000000,#032c", {}),
    (b"login,0,#02c4", {}),
    (b"logout,0,#0345", {}),
    (b"lrc,0,1,#0249", {"enabled": True}),
    (b"lrc,0,0,#0248", {"enabled": False}),
    (b"mode,0,#0250", {}),
    (b"poll,0,4100,4150,hitag2,#06b4", {"technologies": "em4100,em4150,hitag2"}),
    (b"poll,0,4100,#0353", {"technologies": ["em4100"]}),
    (b"poll,0,4150,#0358", {"technologies": ["em4150"]}),
    (b"poll,0,hitag1,#04cc", {"technologies": ["hitag1"]}),
    (b"poll,0,hitag2,#04cd", {"technologies": ["hitag2"]}),
    (b"pollm,0,hitags,0,4,5,6,#06fa", {"technology": "hitags", "registers": "0,4,5,6"}),
    (b"pollm,0,hitags,off,#06e2", {"technology": "hitags"}),
    (b"postfix,0,9,#041d", {"data": "09"}),
    (b"postfix,0,a,#0445", {"data": "0A"}),
    (b"postfix,0,d,#0448", {"data": b"\r"}),
    (b"postfix,0,off,#051f", {"data": "off"}),
    (b"prefix,0,41,#03ca", {"data": b"A"}),
    (b"prefix,0,23,#03ca", {"data": b"#"}),
    (b"prefix,0,2d,3e,#04bf", {"data": b"->"}),
    (b"prefix,0,off,#04a0", {"data": ""}),
    (b"rd,0,5,#01e2", {"address": 5}),
    (b"re,0,#0182", {}),
    (b"rf,0,1,#01e0", {"enabled": True}),
    (b"rf,0,0,#01df", {"enabled": False}),
    (b"sel,0,4100,#02e0", {"technology": "em4100"}),
    (b"sel,0,4150,#02e5", {"technology": "em4150"}),
    (b"sel,0,hitag1,#0459", {"technology": "hitag1"}),
    (b"sel,0,hitag2,#045a", {"technology": "hitag2"}),
    (b"sel,0,hitags,#049b", {"technology": "hitagS"}),
    (b"select,0,#032b", {}),
    (b"set_cc,0,#031c", {}),
    (b"login,0,signatures,#0735", {}),
    (b"wordsel,0,7,#040e", {"word": "7"}),
    (b"wp,0,12345678,#0362", {"password": "12345678"}),
    (b"wr,0,5,12345678,#03c5", {"address": 5, "data": "12345678"}),
    (b"wr,0,1,00000000,#039d", {"address": 1, "data": "00000000"}),
    (b"auth,0,#025d", {}),
    (b"auth,0,0a0b0c0d,#04d3", {"password": "0A0B0C0D"}),
    (b"beep,0,#0247", {}),
    (b"default,0,#0390", {}),
    (b"get,0,header,#0480", {"setting": "header"}),
    (b"rdi,0,5,#024b", {"address": 5}),
    (b"reset,0,#02ce", {}),
    (b"select,0,80d80615,#0527", {"uid": "80D80615"}),
    (b"signal,0,off,#0490", {"values": ["OFF"]}),
    (b"wordsel,0,off,#0512", {"word": "off"}),
]


def name_of(request):
    return "signatures" if b"signatures" in request else request.split(b",")[0].decode()


@pytest.mark.parametrize(("request_", "parameters"), REQUESTS)
def test_requests(request_, parameters):
    assert BY_NAME[name_of(request_)].checked(parameters).encode(0) == request_ + b"\r"
    parse_every_way(EasyidentCodec, request_ + b"\r")


def test_all_36_are_declared_and_tested():
    assert len(BY_NAME) == 36
    assert {name_of(request) for request, _ in REQUESTS} == set(BY_NAME)
    assert all(describe(command).summary and 6 in command.STATUSES for command in commands.COMMANDS)


def result(name, data):
    *rows, line = EasyidentCodec().feed(data)
    command = BY_NAME[name]
    decoded = command.decode(Reply(line.values, [row.raw for row in rows]))
    return command.result_adapter().dump_python(decoded, mode="json")


ACK = b"ack,0,0,#0236\r\n"
DUP2 = b"83c455f7,aa0000c9,4e4f5448,524b494d,00000000,00000000,00000000,4b4f5f46"


@pytest.mark.parametrize(
    ("name", "reply", "expected"),
    [
        ("auth", b"ack,0,9c75c483,7,#0473\r\n", {"uid": "9C75C483", "last_register": 7}),
        ("id", b"ack,0,0100,0108,#03bc\r\n", {"hardware": "0100", "firmware": "0108"}),
        ("get", b"ack,0,on,#02e3\r\n", "on"),
        ("rd", b"ack,0,2031373a,#03ca\r\n", "2031373A"),
        ("set_cc", b"ack,0,80d80615,#03d6\r\n", "80D80615"),
        ("wr", ACK, None),
        (
            "dup2",
            b"ack,0,hitags," + DUP2 + b",#14cc\r\n",
            {"technology": "hitags", "registers": DUP2.decode().upper().split(",")},
        ),
    ],
)
def test_replies(name, reply, expected):
    assert result(name, reply) == expected


def test_du_as_fields():
    dumps = {kind: result("du", rows + ACK)["registers"] for kind, rows in DUMPS.items()}
    assert [len(registers) for registers in dumps.values()] == [64, 64, 34]
    assert dumps["hitags"][6:9] == ["00000006", "465F4F4B", "00000008"]
    assert dumps["hitag1"][:17] == ["283FAB35", "FF77AA00", *[None] * 14, "00000016"]
    assert dumps["em4150"][31:] == ["00000031", "0002EF3D", "DFE01032"]


@pytest.mark.parametrize("lost", [0, 3, 7])
def test_a_dump_that_lost_a_row_is_refused(lost):
    rows = DUMPS["hitags"].splitlines(keepends=True)
    with pytest.raises(ValueError, match="the dump"):
        result("du", b"".join(rows[:lost] + rows[lost + 1 :]) + ACK)


def test_mode_as_fields():
    mode = result("mode", MODE.replace(b"prefix        :off", b"prefix        :2d 3e") + ACK)
    assert mode.pop("text")["wordsel"] == "off(Serialnumber)"
    assert mode == {
        "sel": "hitags",
        "poll": ["hitags"],
        "cc": False,
        "wordsel": "off",
        "login": False,
        "header": True,
        "prefix": "2D3E",
        "lrc": True,
        "postfix": "",
        "baudrate": 9600,
        "signal": "off",
        "dtrigger": 2,
        "dformat": 0,
        "rf": True,
        "pollm": {"em4150": [], "hitag1": [], "hitag2": [], "hitags": []},
    }


def test_signatures_as_fields():
    versions = result("signatures", SIGNATURES + ACK)
    assert versions["system_id"] == "pondi_baseline,0100,0310,May 4 2014,18:59:54"
    assert (len(versions), versions["pl/hitagS"], versions["hitag1 deb"]) == (7, "0302", "0101")


def test_every_error_number():
    numbers = {0, 6, 101, *range(201, 207), *range(301, 309), 401, 402, 403, 404, 406, 407}
    assert {number for command in commands.COMMANDS for number in command.STATUSES} == numbers
    errors = {number: TABLE.error_for(number, "rd") for number in numbers}
    assert all(error.code == n and "unknown" not in str(error) for n, error in errors.items())
    special = {
        n: type(error) for n, error in errors.items() if type(error) is not readerd.CardError
    }
    assert special == {
        **dict.fromkeys([6, 401], readerd.UnsupportedError),
        **dict.fromkeys([205, 302], readerd.AuthenticationError),
        402: readerd.NoCardError,
    }
    assert type(TABLE_WITHOUT_CARD.error_for(203, "baudrate")) is readerd.ReaderError


@pytest.mark.parametrize("text", ["1,2", "1\rreset", "1\n", "#", "", "ä", "1 2"])
def test_no_parameter_carries_a_comma_or_a_line_end(text):
    with pytest.raises(readerd.UsageError):
        commands.Beep.checked({"values": [text]})
    for request, parameters in REQUESTS:
        for name in parameters:
            try:
                command = BY_NAME[name_of(request)].checked(parameters | {name: text})
            except readerd.UsageError:
                continue
            assert all(value.isalnum() for value in command.arguments())


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("prefix", {"data": bytes(9)}),
        ("signal", {"values": ["1"] * 9}),
        ("rd", {"address": 64}),
        ("wr", {"address": 5, "data": "123456"}),
        ("pollm", {"technology": "hitag2", "registers": [8]}),
        ("wordsel", {"word": 2}),
        ("li", {"password": "A0A1A2A3A4A5"}),
    ],
)
def test_parameters_past_their_limits_are_refused(name, parameters):
    with pytest.raises(readerd.UsageError):
        BY_NAME[name].checked(parameters)


@pytest.mark.parametrize("name", ["li", "wp", "auth"])
def test_a_repr_shows_no_password(name):
    assert repr(BY_NAME[name].checked({"password": b"SEKR"})) == f"{name.title()}()"


async def test_the_simulator_takes_every_command():
    cards = {"em4150": Em4150Card(), "hitag1": Hitag1Card(), "hitag2": Hitag2Card()}
    cards["hitags"] = HitagSCard(bits=256)
    on_cards = {
        "em4150": "li wr rd du wp re",
        "hitag1": "set_cc select du",
        "hitag2": "auth wr rd rdi wp",
        "hitags": "auth wr rd dup2 re",
    }
    first = {name_of(request): parameters for request, parameters in reversed(REQUESTS)}
    results = {}
    async with EasyidentSimulator() as simulator, online(simulator) as (hub, _):
        door = hub.reader("door")
        for name, command in BY_NAME.items():
            if not command.USES_CARD:
                results[name] = await door.call(name, force=True, **first[name])
        for technology, names in on_cards.items():
            simulator.remove()
            simulator.place(cards[technology])
            async with door.transaction():
                for name in names.split():
                    results[name] = await door.call(name, force=True, **first[name])
    assert set(results) == set(BY_NAME)
    assert (results["rd"], results["rdi"]) == (h("12345678"), h("EDCBA987"))
    assert (results["set_cc"], results["auth"].last_register) == ("80D80615", 7)
    assert results["dup2"].registers[1:4] == [h("aa0000c9"), h("4e4f5448"), h("524b494d")]
    assert (results["get"], results["id"].firmware) == ("on", "0328")
    assert cards["em4150"].memory[:4] == cards["hitag2"].memory[4:8] == h("12345678")


@pytest.mark.parametrize(
    ("card", "guarded"),
    [(Em4150Card, 3), (Hitag1Card, 16), (Hitag2Card, 4), (HitagSCard, 4)],
)
async def test_dangerous_commands_need_force(card, guarded):
    async with EasyidentSimulator() as simulator, online(simulator) as (hub, _):
        door = hub.reader("door")
        simulator.place(card())
        async with door.transaction():
            simulator.wire.received.clear()
            calls = [commands.Wr(address=address, data=bytes(4)) for address in range(guarded)]
            for command in [*calls, commands.Wp(password=bytes(4)), commands.Default()]:
                with pytest.raises(readerd.GuardError, match="needs force"):
                    await door.call(command)
            assert requests(simulator) == []
            if card is Hitag1Card:
                await door.call("select")
            await door.call("wr", address=guarded, data="CAFEF00D")
        assert simulator.cards[0].memory[4 * guarded :][:4] == h("CAFEF00D")


@pytest.mark.parametrize("loses_reply", [False, True])
async def test_the_link_follows_the_speed(loses_reply):
    async with EasyidentSimulator() as simulator, online(simulator) as (hub, events):
        door = hub.reader("door")
        at_request(simulator, "reset", lambda: setattr(simulator.wire, "drop", int(loses_reply)))
        assert "baud: 57600" in await door.call("baudrate", baud=57600)
        assert (simulator.baud, await door.call("get", setting="baudrate")) == (57600, "57600")
        assert "baud: 9600" in await door.call("default", force=True)
        assert simulator.baud == 9600
        simulator.place(Em4150Card())
        await expect(events, "arrived 0002EF3D")


async def test_a_setting_changed_by_hand_is_restored_and_makes_no_phantom():
    card = HitagSCard()
    card.memory[28:32] = h("DEADBEEF")
    async with EasyidentSimulator() as simulator, online(simulator, mode="both") as (hub, events):
        simulator.place(card)
        await expect(events, "arrived C9150478")
        before = dict(simulator.stored, sel="hitags")
        for command in [
            commands.Wordsel(word=7),
            commands.Dtrigger(trigger=2),
            commands.Autostart(format="ik2"),
            commands.Rf(enabled=False),
            commands.Login(),
            commands.Signatures(),
            commands.Reset(),
            commands.Default(),
        ]:
            await hub.reader("door").call(command, force=True)
            assert (simulator.stored, simulator.logged_in) == (before, False)
        simulator.remove()
        await expect(events, "departed C9150478 reported")


async def test_endless_text_before_a_reply_is_not_kept():
    rows = b"".join(b"part%d ..... 0100\r\n" % number for number in range(200))
    async with EasyidentSimulator() as simulator, online(simulator) as (hub, _):
        at_request(simulator, "login", lambda: simulator.wire.inject(rows))
        assert len(await hub.reader("door").call("signatures")) == MAX_ROWS


async def test_a_late_reply_an_echo_and_a_tag_line_answer_no_command():
    wire = Wire()
    wire.echo = True
    async with EasyidentSimulator(wire) as simulator, online(simulator) as (hub, events):
        door = hub.reader("door")
        wire.delay = 1.4
        with pytest.raises(readerd.ReaderTimeoutError):
            await door.call("get", setting="dtrigger")
        wire.delay = 0
        at_request(simulator, "get", lambda: simulator.place(HitagSCard()))
        assert await door.call("get", setting="header") == "on"
        await expect(events, "arrived C9150478")
