"""Readers that keep to the manual, and differ from the simulator where it leaves room."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from structlog.testing import capture_logs

import readerd
from readerd.drivers import base
from readerd.drivers.easyident.probe import EasyidentProbe
from readerd.drivers.easyident.settings import EasyidentSettings
from readerd.testing import (
    EasyidentSimulator,
    Em4100Card,
    Em4150Card,
    Hitag1Card,
    Hitag2Card,
    HitagSCard,
)
from readerd.testing.easyident.radio import Failed
from tests.support.easyident import at_request, requests, summed
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, until

h = bytes.fromhex
MUTE = [6, ["0"], []]


class Variant(EasyidentSimulator):
    """`answers` has an error or values for requests like "get" or "rd,1". `row` lays out `mode`."""

    def __init__(self, answers=None, row=None, **stored):
        super().__init__(interval=0.01)
        self.answers, self.row = answers or {}, row
        self.stored |= stored

    def _answer(self, command, values, cards):
        answer = self.answers.get(",".join([command, *values]), self.answers.get(command))
        if isinstance(answer, int):
            raise Failed(answer)
        if command == "mode" and self.row:
            self.send("".join(self.row(*item) for item in self._shown().items()).encode())
            return ["0"]
        return super()._answer(command, values, cards) if answer is None else answer


@asynccontextmanager
async def serving(simulator, **settings):
    async with simulator, online(simulator, hold="1h", **settings) as (hub, events):
        yield hub, events


@pytest.mark.parametrize("trigger", ["0", "2"])
@pytest.mark.parametrize("answer", MUTE)
@pytest.mark.parametrize("command", ["id", "get", "mode"])
async def test_set_up_needs_no_one_question_and_writes_nothing_for_it(command, answer, trigger):
    simulator = Variant({command: answer}, dtrigger=trigger)
    async with serving(simulator) as (hub, events):
        assert not simulator.writes
        simulator.place(Em4150Card())
        await expect(events, "arrived 0002EF3D")
        async with hub.reader("door").transaction(uid="0002EF3D") as card:
            await card.write(5, b"data")
        assert simulator.cards[0].memory[20:24] == b"data"


@pytest.mark.parametrize("answer", MUTE)
async def test_what_no_line_would_betray_is_written_once_if_it_cannot_be_read(answer):
    left = {"wordsel": "7", "dformat": "4", "dtrigger": "20"}
    simulator = Variant({"get": answer, "mode": answer}, **left)
    simulator.place(HitagSCard()).memory[28:32] = h("DEADBEEF")
    async with serving(simulator) as (hub, events):
        await hub.reader("door").call("reset")
        assert list(simulator.writes) == list(left)
        await expect(events, "arrived C9150478")


async def test_a_reader_that_refuses_everything_is_online_and_heard():
    simulator = Variant(dtrigger="0")
    simulator._has = lambda command: False
    with capture_logs() as logs:
        async with serving(simulator) as (_, events):
            simulator.place(Em4100Card())
            await expect(events, "arrived 010010F6E2")
    assert not [entry for entry in logs if "advice" in entry]


async def test_a_refused_logout_keeps_no_reader_offline():
    async with serving(simulator := Variant({"logout": 201})) as (_, events):
        simulator.place(Em4100Card())
        await expect(events, "arrived 010010F6E2")


@pytest.mark.parametrize("left", [{"pollm hitags": "4,5"}, {"dtrigger": "0", "postfix": "3b,d,a"}])
async def test_what_only_mode_would_show_is_written_once_a_line_misfits(monkeypatch, left):
    monkeypatch.setattr(base, "PROBE_AFTER", 0.02)
    async with serving(simulator := Variant({"mode": 6}, **left)) as (_, events):
        simulator.place(HitagSCard())
        simulator.remove()
        await until(lambda: simulator.stored[list(left)[-1]] == "off")
        simulator.place(HitagSCard("01020304"))
        await expect(events, "arrived 01020304")


@pytest.mark.parametrize(
    "row",
    [
        lambda name, text: f"  {name} : {text}  \r\n",
        lambda name, text: f"{name.upper()}\t= {text.upper()}\r\n",
        lambda name, text: f"{name} {text}\r\n",
        lambda name, text: f"\n{name.replace(' ', '   '):.<24}: {text.replace(',', ', ')}\r\n",
        lambda name, text: f"{name.replace(' ', '')}:{text} (set)\r\n",
    ],
)
async def test_mode_in_other_layouts(row):
    simulator = Variant({"get": 6}, row, **{"pollm hitags": "4", "prefix": "2d,3e"})
    async with serving(simulator, prefix="2D3E") as (hub, _):
        assert list(simulator.writes) == ["pollm hitags"]
        assert requests(simulator).count("mode") == 1
        assert (await status_of(hub)).bad_frames == 0


async def test_autostart_is_believed_where_mode_shows_it():
    simulator = Variant(row=lambda name, text: f"{name}:{text}\r\n", autostart="ik2")
    async with serving(simulator):
        assert list(simulator.writes) == ["autostart"]


async def test_a_setting_shown_in_an_unknown_way_is_written_once():
    simulator = Variant({"get,wordsel": ["serial"]}, lambda name, text: f"{name}:?\r\n")
    async with serving(simulator) as (hub, _):
        written = list(simulator.writes)
        await hub.reader("door").call("reset")
        assert "wordsel" in written and list(simulator.writes) == written


async def test_the_firmware_version_switches_off_no_wanted_type():
    simulator = Variant({"id": ["0100", "0310"]}, poll="4100,4150")
    async with serving(simulator):
        assert simulator.stored["poll"] == "4100,4150,hitags"


async def test_a_change_of_mode_loses_no_tag_that_is_announced_during_set_up():
    simulator = Variant(dtrigger="3")
    at_request(simulator, "mode", lambda: simulator.place(HitagSCard()))
    async with serving(simulator, mode="both") as (_, events):
        simulator.remove()
        simulator.place(Em4100Card())
        await expect(events, "arrived C9150478", "departed C9150478 reported")


async def test_a_reader_that_takes_most_of_a_second_to_answer():
    simulator = Variant()
    simulator.wire.delay = 0.7
    at_request(simulator, "mode", lambda: setattr(simulator.wire, "delay", 0))
    async with simulator, readerd.start({"readers": {"door": simulator.settings()}}) as hub:
        await until(lambda: "mode" in requests(simulator), 5)
        assert (await status_of(hub)).state != "offline"


@pytest.mark.parametrize(
    ("line", "expected"),
    [("V4050,0002ef3d", "0002EF3D unknown"), ("unique,010010f6e2", "010010F6E2 em4100")],
)
async def test_a_type_that_is_spelt_in_another_way_loses_no_tag(line, expected):
    async with serving(simulator := Variant()) as (_, events):
        simulator.wire.inject(b"active,228,hitafS,c9150479,#0820\r\n")  # two bits, and the same sum
        simulator.wire.inject(summed(f"active,1,{line},") + summed("active,2,4100,0000000001,"))
        (event,) = await expect(events, f"arrived {expected.split()[0]}")
        assert f"{event.uid} {event.technology}" == expected


@pytest.mark.parametrize("answer", MUTE)
async def test_the_probe_finds_a_reader_without_id(answer):
    async with Variant({"id": answer}) as simulator:
        assert (await EasyidentProbe().ask(simulator.port, 9600)).identity.firmware is None


@pytest.mark.parametrize("error", [6, 202])
async def test_an_em4150_whose_rd_keeps_to_registers_3_to_32(error):
    simulator = Variant({f"rd,{register}": error for register in (0, 1, 2, 33)})
    tag = simulator.place(Em4150Card(password="0A0B0C0D"))
    tag.memory[4:8], tag.memory[16:20] = h("00000804"), b"priv"
    async with serving(simulator) as (hub, _), hub.reader("door").transaction() as card:
        assert await card.read(9) == await hub.reader("door").call("rd", address=9) == bytes(4)
        with pytest.raises(readerd.AuthenticationError, match="is protected"):
            await card.read(4)
        await card.write(4, bytes(4), key="0A0B0C0D")
        assert await card.read(33) == h("DFE01032")


async def test_a_power_cut_that_forgets_sel_spoils_no_later_transaction():
    simulator = Variant()
    simulator.place(HitagSCard())
    async with serving(simulator) as (hub, _):
        for _ in range(2):
            async with hub.reader("door").transaction() as card:
                assert await card.read(4) == bytes(4)
            simulator.stored["sel"] = "4150"


@pytest.mark.parametrize("kind", [Hitag1Card, Hitag2Card, HitagSCard])
async def test_a_reader_that_opens_a_hitag_by_itself_writes_to_no_newcomer(kind):
    simulator, address = Variant(), 20 if kind is Hitag1Card else 5
    simulator.place(kind())
    other = kind("01020304")
    other.require_open = lambda: None
    async with serving(simulator) as (hub, _), hub.reader("door").transaction() as card:
        await card.read(address)
        simulator.remove()
        simulator.place(other)
        with pytest.raises(readerd.WrongCardError) as caught:
            await card.write(address, b"data")
        assert (caught.value.outcome, b"data" in other.memory) == ("not_written", False)


async def test_wr_is_judged_by_the_type_that_is_selected_when_its_turn_comes():
    simulator = Variant()
    simulator.place(Em4150Card())
    async with serving(simulator) as (hub, _):
        door, inside, queued = hub.reader("door"), asyncio.Event(), asyncio.Event()

        async def select_hitag():
            async with door.transaction():
                inside.set()
                await queued.wait()
                await door.call("sel", technology="hitag2")

        other = asyncio.create_task(select_hitag())
        await inside.wait()
        asyncio.get_running_loop().call_soon(queued.set)
        with pytest.raises(readerd.GuardError, match="hitag2"):
            await door.call("wr", address=3, data="FFFFFFFF")
        await other


async def test_auth_opens_a_hitag_1_as_the_overview_says():
    simulator = Variant()
    simulator.place(Hitag1Card())
    async with serving(simulator) as (hub, _), hub.reader("door").transaction():
        assert (await hub.reader("door").call("auth")).uid == "80D80615"
        assert await hub.reader("door").call("rd", address=16) == bytes(4)


@pytest.mark.parametrize("error", [6, 202])
@pytest.mark.parametrize("password", ["00000000", "0A0B0C0D"])
async def test_a_blank_em4150_is_dumped_with_one_pair_of_du(error, password):
    simulator = Variant({f"rd,{register}": error for register in (0, 1, 2, 33)})
    tag = simulator.place(Em4150Card(password=password))
    async with serving(simulator) as (hub, _), hub.reader("door").transaction() as card:
        simulator.wire.received.clear()
        contents = (await card.dump(keys=[password])).contents()
        assert b"".join(contents.values()) == tag.memory[4:]
        assert requests(simulator).count("du") == 2
        assert len(requests(simulator)) < 115
        await card.write(1, h("00000804"), key=password, force=True)
        assert await card.read(1, key=password) == h("00000804")


class FactoryPasswordOnly(Variant):
    """`auth` answers any parameter with `error`, or ignores it."""

    error = None

    def _answer(self, command, values, cards):
        if command == "auth" and values and self.error is not None:
            raise Failed(self.error)
        return super()._answer(command, [] if command == "auth" else values, cards)


@pytest.mark.parametrize("error", [None, 6, 301])
async def test_a_hitag_2_keeps_its_password_if_the_reader_could_not_use_another(error):
    simulator = FactoryPasswordOnly()
    simulator.error = error
    tag = simulator.place(Hitag2Card())
    async with serving(simulator) as (hub, _), hub.reader("door").transaction() as card:
        with pytest.raises(readerd.UnsupportedError, match="lock it out") as caught:
            await card.write(1, b"next", force=True)
        assert (caught.value.outcome, tag.memory[4:8]) == ("not_written", b"MIKR")
        await card.write(1, b"MIKR", force=True)
        await card.write(5, b"data")


async def test_one_missed_auth_does_not_pass_for_a_refused_password():
    simulator = FactoryPasswordOnly()
    tag = simulator.place(Hitag2Card())

    def miss_once():
        simulator.error = 302
        at_request(simulator, "auth", lambda: setattr(simulator, "error", None))

    async with serving(simulator) as (hub, _), hub.reader("door").transaction() as card:
        at_request(simulator, "auth,b2b6b4ad", miss_once)
        with pytest.raises(readerd.UnsupportedError):
            await card.write(1, b"next", force=True)
        assert (requests(simulator).count("auth,b2b6b4ad"), tag.memory[4:8]) == (2, b"MIKR")


@pytest.mark.parametrize(
    "answers",
    [
        {"set_cc": 6, "select": 6},
        {"set_cc": 402},
        {"select": 407},
        {"select": ["0"]},
        {"auth": 401},
    ],
)
@pytest.mark.parametrize("address", [1, 20])
async def test_a_hitag_1_is_opened_in_whichever_way_works(answers, address):
    simulator = Variant(answers)
    tag = simulator.place(Hitag1Card())
    async with serving(simulator) as (hub, _), hub.reader("door").transaction() as card:
        await card.write(address, b"data", force=True)
        assert await card.read(address) == b"data" == tag.memory[4 * address :][:4]
        assert sum(request.startswith("wr") for request in requests(simulator)) == 1


@pytest.mark.parametrize("mode", ["cyclic", "both"])
async def test_a_transaction_waits_as_long_as_hold_for_a_slow_reader(mode):
    class Slow(Variant):
        """The first line after `logout` takes a whole round."""

        def _handle(self, line):
            self._is_starting = line.startswith(b"logout")
            super()._handle(line)

        def _scan(self):
            if vars(self).pop("_is_starting", False):
                if self._scan_timer:
                    self._scan_timer.cancel()
                self._scan_timer = asyncio.get_running_loop().call_later(0.8, self._scan)
            else:
                super()._scan()

    async with Slow() as simulator, online(simulator, mode=mode, hold="1500ms") as (hub, events):
        card = simulator.place(Em4100Card())
        await expect(events, f"arrived {card.uid}")
        async with hub.reader("door").transaction(uid=card.uid):
            pass
        assert [tag.uid for tag in (await status_of(hub)).tags] == [card.uid]


@pytest.mark.parametrize(
    ("command", "values"), [("wp", {"password": b"next"}), ("wr", {"address": 1, "data": b"next"})]
)
async def test_vendor_commands_cannot_lock_the_reader_out_of_a_hitag_2(command, values):
    simulator = FactoryPasswordOnly()
    tag = simulator.place(Hitag2Card())
    async with serving(simulator) as (hub, _), hub.reader("door").transaction():
        with pytest.raises(readerd.UnsupportedError, match="lock it out") as caught:
            await hub.reader("door").call(command, force=True, **values)
    assert (caught.value.outcome, tag.memory[4:8]) == ("not_written", b"MIKR")


@pytest.mark.parametrize(
    "settings",
    [
        {"mode": "both"},
        {"mode": "entry", "format": "short"},
        {"mode": "exit"},
        {"mode": "exit", "format": "ik2"},
    ],
    ids=str,
)
async def test_a_retry_loop_writes_dtrigger_only_a_few_times(monkeypatch, settings):
    monkeypatch.setattr(EasyidentSettings, "round_time", 0.05)
    monkeypatch.setattr(base, "PROBE_AFTER", 0.02)
    async with Variant() as simulator:
        async with online(simulator, **settings) as (hub, events):
            configured, door = simulator.stored["dtrigger"], hub.reader("door")
            simulator.writes.clear()
            for _ in range(8):
                with pytest.raises(readerd.NoCardError):
                    async with door.transaction():
                        pass
            simulator.wire.received.clear()
            await until(lambda: requests(simulator).count("get,dtrigger") > 2)
            is_autostart = settings.get("format") == "ik2"
            assert list(simulator.writes) == ["dtrigger"] * (6 if is_autostart else 7)

            card = simulator.place(Em4150Card() if is_autostart else Hitag1Card())
            async with door.transaction() as selected:
                assert selected.uid == card.uid
            await door.call("id")
            simulator.remove()
            uid = card.uid.zfill(10) if is_autostart else card.uid
            reason = "reported" if settings["mode"] == "both" else "untracked"
            await expect(events, f"arrived {uid}", f"departed {uid} {reason}")
            simulator.place(Em4100Card("1122334455"))
            simulator.remove()
            await expect(events, "arrived 1122334455")
        await until(lambda: simulator.stored["dtrigger"] == configured)


async def test_a_set_up_after_a_retry_loop_takes_no_repeat_for_an_entry(monkeypatch):
    monkeypatch.setattr(EasyidentSettings, "round_time", 0.05)
    async with serving(simulator := Variant(), mode="entry") as (hub, events):
        card = simulator.place(Em4100Card())
        await expect(events, f"arrived {card.uid}", f"departed {card.uid} untracked")
        for _ in range(4):
            async with hub.reader("door").transaction():
                pass
        assert simulator.stored["dtrigger"] == "3"
        await hub.reader("door").call("mode")
        assert simulator.stored["dtrigger"] == "1"
        simulator.remove()
        simulator.place(HitagSCard())
        await expect(events, "arrived C9150478")


async def test_each_shape_of_unknown_line_is_logged_once_without_a_password():
    lines = [
        *(summed(f"seen,{counter},hitag2,9c75c483,4d494b52,") for counter in (1, 22)),
        *[summed("active,1,hitag9,9c75c483,4d494b52,")] * 2,
        *[b"ack,7,4d49\xff4b52,#0000\r\n"] * 2,
    ]
    with capture_logs() as logs:
        async with serving(simulator := Variant(), listen_only=True) as (_, events):
            simulator.wire.inject(b"".join(lines) + summed("active,2,4100,0000000001,"))
            await expect(events, "arrived 0000000001")
    assert sorted(entry["bytes"] for entry in logs if "bytes" in entry) == [
        r"ack,7,xxxx\xffxxxx,#xxxx\r\n",
        r"active,1,hitag9,xxxxxxxx,xxxxxxxx,#xxxx\r\n",
        r"seen,1,hitag2,xxxxxxxx,xxxxxxxx,#xxxx\r",
    ]
