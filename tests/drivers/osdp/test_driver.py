"""The driver against the simulator, through faults of the line and the reader."""

import asyncio
from itertools import pairwise
from time import monotonic
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest
from structlog.testing import capture_logs

import readerd
from readerd.drivers.osdp import bus as bus_module
from readerd.drivers.osdp import driver, exchange, sightings
from readerd.drivers.osdp.codec import Reply, Request, encode
from readerd.drivers.osdp.driver import MAX_SET_UP_POLLS
from readerd.errors import GuardError, ReaderTimeoutError, UnsupportedError, UsageError
from readerd.testing import OsdpSimulator, Wire, check_conformance
from readerd.timers import MAX_LIVE_AGE
from tests.support.hubs import online, status_of
from tests.support.osdp import (
    DEFAULT_KEY,
    KEY,
    NEW_KEY,
    W26,
    W26_UID,
    bus,
    bus_settings,
    expect_tap,
    frame_of,
    once,
    polls,
    record,
    tap,
)
from tests.support.parsec import hub_for, states
from tests.support.waiting import expect, next_event, until

FORGED = b"\0\1\x1a\0" + W26


@pytest.fixture(params=[None, KEY], ids=["plain", "secure"])
async def reader(request):
    async with OsdpSimulator(address=1, secure_key=request.param) as reader:
        yield reader


@pytest.fixture
def brief_repeats(monkeypatch):
    monkeypatch.setattr(exchange, "REPEAT_FOR", 0.1)


async def test_the_secure_channel_conforms_over_tcp():
    """The suite runs on every family's default simulator, which is plain and on a pty."""
    checks = ["presence", "split_frames", "unplugging", "power_cut", "listen_only"]
    await check_conformance(lambda: OsdpSimulator(Wire(tcp=True), secure_key=KEY), checks=checks)


@pytest.mark.parametrize("fault", ["drop", "corrupt", "late", "busy"])
async def test_a_poll_is_repeated_unchanged_and_its_card_comes_once(reader, fault):
    async with online(reader, interval="5ms") as (_, events):
        requests = []

        def on_request(raw):
            requests.append(raw)
            reader.wire.delay = 0
            if len(requests) == 1:
                tap(reader)
                target = reader if fault == "busy" else reader.wire
                setattr(target, *(("delay", 0.35) if fault == "late" else (fault, 1)))

        reader.on_request = on_request
        await expect_tap(events)
        assert requests[0] == requests[1]
        await polls(reader)
        tap(reader, "0A0B0C0D")
        await expect_tap(events, "0A0B0C0D")


async def test_a_card_in_a_lost_reply_outlasts_the_port(reader):
    async with online(reader) as (_, events):
        once(reader, Request.POLL, lambda: (tap(reader), setattr(reader.wire, "cut", True)))
        await until(lambda: reader.wire.cut)
        await reader.unplug()
        await expect(events, "offline")
        reader.wire.cut = False
        await reader.plug()
        await expect(events, "online")
        await expect_tap(events)


async def test_a_card_is_delayed_if_its_reader_was_silent_while_the_bus_worked():
    async with bus(2) as readers, hub_for(bus_settings(readers)) as (_, events):
        await states(events, 2)
        readers[0].powered = False  # it keeps its reports, as behind a broken stub line
        tap(readers[0])
        tapped_at = monotonic()
        await expect(events, "offline")
        await polls(readers[1], 10)
        readers[0].powered = True
        waited = monotonic() - tapped_at
        await expect(events, "online")
        assert (await expect_tap(events)).delay > waited


async def test_a_resting_card_is_not_fresh_after_a_short_power_cut(reader):
    async with online(reader) as (_, events):
        reader.place(reader.sample_card())
        assert (await expect_tap(events)).fresh
        reader.power_off()
        reader.power_on()
        assert not (await expect_tap(events)).fresh
        await polls(reader)
        tap(reader, "0A0B0C")
        assert (await expect_tap(events, "0A0B0C")).fresh


async def test_a_resting_card_is_not_fresh_after_a_restart_and_then_a_power_cut(reader):
    async with online(reader) as (_, events):
        reader.place(reader.sample_card())
        await expect_tap(events)
        await polls(reader)
    async with online(reader) as (_, events):
        await polls(reader)
        reader.power_off()
        reader.power_on()
        assert not (await expect_tap(events)).fresh


async def test_the_same_card_is_fresh_when_it_is_tapped_again_after_a_power_cut(reader):
    async with online(reader) as (_, events):
        reader.place(reader.sample_card())
        await expect_tap(events)
        reader.power_off()
        reader.power_on()
        assert not (await expect_tap(events)).fresh
        reader.remove()
        await polls(reader)
        reader.place(reader.sample_card())
        assert (await expect_tap(events)).fresh


@pytest.mark.parametrize(("empty_for", "is_live"), [(0.9, False), (1.1, True)])
def test_a_second_of_empty_polls_shows_that_no_card_rests(monkeypatch, empty_for, is_live):
    host, clock = MagicMock(), iter([100.0, 100.1, 100.15 + empty_for])
    monkeypatch.setattr(sightings, "monotonic", lambda: next(clock))
    reports, card = sightings.Reports(host), SimpleNamespace(code=Reply.RAW, data=FORGED)
    reports.take(card, drained_at=99.95)
    reports.take(SimpleNamespace(code=Reply.LSTATR, data=b"\0\1"), drained_at=99.95)
    reports.take(card, drained_at=100.1 + empty_for)
    (age,) = host.delayed.call_args.args
    assert (age <= MAX_LIVE_AGE) is is_live


async def test_a_resting_card_is_not_fresh_if_a_command_opens_the_new_session(reader):
    async with online(reader, interval="250ms") as (hub, events):
        reader.place(reader.sample_card())
        await expect_tap(events)
        once(reader, Request.LED, lambda: (reader.power_off(), reader.power_on()))
        signals = (hub.reader("door").signal("ok") for _ in range(2))
        refused, shown = await asyncio.gather(*signals, return_exceptions=True)
        assert isinstance(refused, readerd.ReaderError)
        assert shown is None
        assert not (await expect_tap(events)).fresh


async def test_install_key_asks_for_a_power_failure_when_it_opens_the_new_session():
    async with (
        OsdpSimulator(secure_key=KEY) as reader,
        online(reader, interval="250ms") as (hub, _),
    ):
        door, codes = hub.reader("door"), []

        def cut_power():
            reader.power_off()
            reader.power_on()
            reader.on_request = lambda raw: codes.append(frame_of(raw).code)

        once(reader, Request.LED, cut_power)
        install = door.call("install_key", key=NEW_KEY, force=True)
        refused, _ = await asyncio.gather(door.signal("ok"), install, return_exceptions=True)
        assert isinstance(refused, readerd.ReaderError)
        assert Request.LSTAT in codes[: codes.index(Request.KEYSET)]


async def test_only_the_unanswered_poll_is_sent_while_its_session_can_last(monkeypatch):
    monkeypatch.setattr("readerd.core.supervision.reconnect_backoff.MAX_DELAY", 0.01)
    monkeypatch.setattr(driver, "SESSION_TIMEOUT", 60)
    async with OsdpSimulator(secure_key=KEY) as reader, online(reader) as (_, events):
        # The reader hears every request, and its replies are lost for five attempts to connect.
        tap(reader)
        tap(reader, "0A0B0C")
        reader.wire.drop = 8
        requests = record(reader)
        await expect(events, "offline", "online")
        assert len({one.raw for one in requests[:9]}) == 1
        await expect_tap(events)
        await expect_tap(events, "0A0B0C")


async def test_no_card_or_tamper_report_is_taken_without_its_mac():
    async with OsdpSimulator(secure_key=KEY) as reader, online(reader) as (hub, events):
        for code, data in [(Reply.RAW, FORGED), (Reply.LSTATR, b"\1\0")]:

            def forge(raw, code=code, data=data):
                reader.on_request = None
                reader.wire.inject(encode(0x80, frame_of(raw).sequence, code, data))
                tap(reader, "0A0B0C")

            reader.on_request = forge
            await expect_tap(events, "0A0B0C")
        assert (await status_of(hub)).bad_frames == 2


class Sleepy(OsdpSimulator):
    """Ignores all else until a poll at sequence 0, after each start."""

    is_awake = False

    def receive(self, data):
        frame = frame_of(data)
        self.is_awake |= (frame.code, frame.sequence) == (Request.POLL, 0)
        if self.is_awake:
            super().receive(data)


async def test_a_reader_that_must_be_polled_first_gives_no_card_in_plain(monkeypatch):
    monkeypatch.setattr("readerd.core.supervision.reconnect_backoff.MAX_DELAY", 0.1)
    monkeypatch.setattr(driver, "SESSION_TIMEOUT", 0.1)
    async with Sleepy(secure_key=KEY) as reader:
        # The card comes in plain, as the reply to the poll that wakes the reader.
        once(reader, Request.POLL, lambda: reader.send(encode(0x80, 0, Reply.RAW, FORGED)))
        async with hub_for({"door": reader.settings()}) as (hub, events):
            await expect(events, "offline", "online")
            assert (await status_of(hub)).bad_frames == 1
            reader.is_awake = False
            await expect(events, "offline", "online")
            tap(reader, "0A0B0C")
            await expect_tap(events, "0A0B0C")


async def test_a_reader_that_stays_busy_is_offline(brief_repeats):
    async with OsdpSimulator() as reader, online(reader) as (_, events):
        reader.busy = 10**6
        assert "stays busy" in (await expect(events, "offline"))[0].reason
        reader.busy = 0
        await expect(events, "online")


async def test_set_up_ends_although_the_reader_keeps_reporting():
    async with OsdpSimulator() as reader:
        reader.on_request = lambda raw: reader.report(Reply.ISTATR, b"\0")
        async with online(reader, interval="250ms") as (hub, _):
            assert (await status_of(hub)).frames >= MAX_SET_UP_POLLS


async def test_tamper_at_set_up_and_later(reader):
    reader.tamper(True)
    async with online(reader) as (_, events):
        await expect(events, "tampered")
        reader.tamper(False)
        await expect(events, "intact")


async def test_keys_and_bad_reports_give_no_event_and_show_in_no_log():
    with capture_logs() as logs:
        async with OsdpSimulator() as reader, online(reader, interval="1ms") as (hub, events):
            reader.report(Reply.KEYPAD, b"\0\x048642")
            reader.report(Reply.RAW, b"\0\1\x08\0\x86")
            for _ in range(2):
                reader.report(Reply.RAW, b"\0\1\x40\08642")
                reader.report(Reply.FMT, b"\0\0\x048642")
            tap(reader)
            await expect_tap(events)
            assert (await status_of(hub)).bad_frames == 4
    assert sum("not understood" in line["event"] for line in logs) == 2
    assert not any(pin in str(logs) for pin in ("8642", "38363432", "38 36 34 32"))


async def test_signals_differ_and_end_by_the_readers_timer(reader):
    async with online(reader) as (hub, _):
        for meaning in ("ok", "refused", "identify"):
            await hub.reader("door").signal(meaning)
    assert [(name, data.hex(" ")) for name, data in reader.actions] == [
        ("LED", "00 00 02 01 00 02 02 0a 00 00 00 00 00 00"),
        ("BUZ", "00 02 02 02 01"),
        ("LED", "00 00 02 02 02 01 00 0c 00 00 00 00 00 00"),
        ("BUZ", "00 02 01 01 03"),
        ("LED", "00 00 02 05 05 03 00 1e 00 00 00 00 00 00"),
        ("BUZ", "00 02 05 05 02"),
    ]


async def test_only_the_parts_that_a_reader_has_are_used():
    async with OsdpSimulator(buzzers=0) as reader, online(reader) as (hub, _):
        await hub.reader("door").signal("ok")
        assert [name for name, _ in reader.actions] == ["LED"]
        with pytest.raises(UnsupportedError, match="no relay 2"):
            await hub.reader("door").call("output", number=2, state="on")
    async with OsdpSimulator(buzzers=0, leds=0) as reader, online(reader) as (hub, _):
        with pytest.raises(UnsupportedError, match="no light or sound"):
            await hub.reader("door").signal("ok")


async def test_a_relay_is_switched_once_and_a_short_time_is_not_for_ever(reader):
    async with online(reader) as (hub, _):
        once(reader, Request.OUT, lambda: setattr(reader.wire, "drop", 1))
        await hub.reader("door").call("output", number=1, state="on")
        assert reader.outputs == [False, True]
        await hub.reader("door").call("output", state="on", time="10ms")
        with pytest.raises(UsageError, match="time"):
            await hub.reader("door").call("output", state="on", time="2h")
    assert [data.hex() for _, data in reader.actions] == ["01020000", "00050100"]


@pytest.mark.parametrize("ending", ["timeout", "cancel"])
async def test_a_command_that_failed_is_never_sent_later(reader, ending, request):
    if ending == "timeout":
        request.getfixturevalue("brief_repeats")
    async with online(reader) as (hub, events):
        once(reader, Request.OUT, lambda: setattr(reader, "busy", 10**6))
        call = asyncio.create_task(hub.reader("door").call("output", state="on"))
        await until(lambda: reader.busy)
        if ending == "cancel":
            call.cancel()
        with pytest.raises((ReaderTimeoutError, asyncio.CancelledError)):
            await call
        reader.busy = 0
        await polls(reader)
        tap(reader)
        await expect_tap(events)
    assert not reader.actions


async def test_installing_a_key_is_guarded():
    async with OsdpSimulator(secure_key=KEY) as reader, online(reader) as (hub, _):
        for key, force, cause in [
            (NEW_KEY, False, "needs force"),
            (DEFAULT_KEY, True, "default key"),
            (NEW_KEY[:-2], True, "16"),
        ]:
            with pytest.raises(UsageError, match=cause) as caught:
                await hub.reader("door").call("install_key", key=key, force=force)
            assert key[:8] not in str(caught.value)
        assert reader.secure_key == bytes.fromhex(KEY)
    async with OsdpSimulator() as reader, online(reader) as (hub, _):
        with pytest.raises(GuardError, match="in plain"):
            await hub.reader("door").call("install_key", key=NEW_KEY, force=True)
        assert bytes.fromhex(NEW_KEY) not in reader.wire.received


@pytest.mark.parametrize("arrives", [True, False])
async def test_after_an_unanswered_key_install_either_key_works(brief_repeats, arrives):
    async with (
        OsdpSimulator(secure_key=DEFAULT_KEY) as reader,
        online(reader, keys={"new": NEW_KEY}) as (hub, events),
    ):
        fault = (reader.wire, "drop", 1) if arrives else (reader, "busy", 8)
        once(reader, Request.KEYSET, lambda: setattr(*fault))
        with pytest.raises(ReaderTimeoutError, match="either key") as caught:
            await hub.reader("door").call("install_key", key="new", force=True)
        assert caught.value.outcome == "unknown"
        assert reader.secure_key == bytes.fromhex(NEW_KEY if arrives else DEFAULT_KEY)
        await polls(reader)
        tap(reader)
        await expect_tap(events)


async def test_the_old_key_is_forgotten_once_the_new_one_is_in():
    with capture_logs() as logs:
        async with OsdpSimulator(secure_key=DEFAULT_KEY) as reader, online(reader) as (hub, events):
            await hub.reader("door").call("install_key", key=NEW_KEY, force=True)
            reader.power_off()
            reader.secure_key = bytes.fromhex(DEFAULT_KEY)  # as after a factory reset
            reader.power_on()
            assert "another key" in (await expect(events, "offline"))[0].reason
    assert any("default key" in line["event"] for line in logs)
    assert NEW_KEY not in str(logs).upper()


async def test_dead_addresses_share_one_pause_and_come_back(monkeypatch):
    monkeypatch.setattr(bus_module, "RETRY_PAUSE", 0.6)
    async with bus(4) as (living, *dead):
        asked_at = []
        receive = living.receive

        def overhear(data):
            if frame_of(data).address != living.address and frame_of(data).code == Request.ID:
                asked_at.append(monotonic())
            receive(data)

        for one in dead:
            one.power_off()
        async with hub_for(bus_settings([living, *dead])) as (_, events):
            assert sorted((await states(events, 4)).values()) == ["offline"] * 3 + ["online"]
            living.receive = overhear
            await until(lambda: len(asked_at) >= 3)
            assert asked_at[1] - asked_at[0] > 0.6 < asked_at[2] - asked_at[1]
            tap(living)
            assert (await expect_tap(events)).reader == "r1"
            living.receive = receive
            for one in dead:
                one.power_on()
            assert set((await states(events, 3)).values()) == {"online"}


async def test_readers_that_die_together_cost_a_round_one_timeout():
    async with bus(4) as (living, *dead), hub_for(bus_settings([living, *dead])) as (_, events):
        await states(events, 4)
        asked, receive = [], living.receive
        living.receive = lambda data: (asked.append(frame_of(data).address), receive(data))
        for one in dead:
            one.power_off()
        await until(lambda: sum(address != 1 for address in asked) >= 8)
    # The first timeout of each cannot be foreseen.
    foreseen = asked[max(asked.index(one.address) for one in dead) + 1 :]
    assert all(1 in pair for pair in pairwise(foreseen)), asked


async def test_a_granted_card_is_signalled_and_a_repeat_is_debounced(tmp_path):
    (tmp_path / "staff.csv").write_text(f"uid,name\n0x{W26_UID},Ada\n")
    async with OsdpSimulator(secure_key=KEY) as reader:
        door = reader.settings(allow=["everyone"], debounce="1h")
        config = {"tags": str(tmp_path / "staff.csv"), "readers": {"door": door}}
        async with readerd.start(config) as hub, hub.subscribe(since=0) as events:
            await expect(events, "online")
            tap(reader)
            assert (await expect_tap(events)).access == "granted"
            await until(lambda: len(reader.actions) == 2)
            tap(reader)
            assert (await next_event(events)).reason == "repeated"
