"""Switches with real peers, in the test's own process. The tests record the arrivals."""

import asyncio
import socket
import sqlite3
import threading
from contextlib import closing
from datetime import timedelta

import pytest
from aiohttp import web

from readerd.client.connections import Connections
from readerd.core.journal import recorder
from readerd.drivers.osdp.driver import OsdpDriver
from readerd.drivers.schlegel.driver import SchlegelDriver
from readerd.errors import BusyError, JournalError, LinkError, UsageError
from readerd.events import GapEvent, Tag
from readerd.service import remote_commands
from readerd.service.reloading import reload
from readerd.service.switches import deadline, rules
from readerd.service.switches import switch as switch_module
from readerd.testing import OsdpSimulator, SchlegelSimulator
from tests.support.endpoint import endpoint
from tests.support.journals import record, tag_event
from tests.support.mosquitto import Mosquitto
from tests.support.relays import STAFF, Coils, changes, switching, targets, urls
from tests.support.waiting import PATIENCE, next_event, until


@pytest.fixture
def _quick_to_give_up(monkeypatch):
    monkeypatch.setattr(rules, "ON_TIMEOUT", 0.6)
    monkeypatch.setattr(switch_module, "MAX_RETRY", 0.02)


def tap(engine):
    record(engine.journal, access="granted")


def health(engine):
    status = engine.outputs.status("switch")
    return status.state, status.reason


async def test_http_posts_with_a_login_and_shows_no_secret(tmp_path):
    async with endpoint() as relay:
        url = relay.url.replace("://", "://admin:s3cret@") + "/rpc?key=s3cret"
        http = {"on_url": url, "off_url": url, "method": "post", "headers": {"X-Key": "s3cret"}}
        http |= {"on_body": '{"on": true}', "off_body": '{"on": false}'}
        async with switching(tmp_path, {"lock": {"pulse": "100ms", "http": http}}) as (engine, log):
            await changes(log, "off start")
            tap(engine)
            await changes(log, "on tag", "off elapsed")
            assert "s3cret" not in f"{await engine.status()} {engine.config!r}"
            assert "s3cret" not in engine.config.model_dump_json()
    assert [request.json["on"] for request in relay.requests] == [False, True, False, False]
    for request in relay.requests:
        assert (request.method, request.target) == ("POST", "/rpc?key=s3cret")
        assert request.headers["authorization"] == "Basic YWRtaW46czNjcmV0"
        assert request.headers["x-key"] == "s3cret"


@pytest.mark.usefixtures("_quick_to_give_up")
async def test_on_is_given_up_and_off_is_repeated_until_it_is_confirmed(tmp_path):
    async with (
        endpoint() as relay,
        switching(tmp_path, {"lock": {"pulse": "1h", "http": urls(relay)}}) as (engine, log),
    ):
        await changes(log, "off start")
        relay.answer, cause = 503, "HTTP 503 Service Unavailable"
        tap(engine)
        await changes(log, f"failed not turned on for tag: {cause}")
        sent = len(relay.requests)
        await changes(log, f"failed not turned off: {cause}")
        assert health(engine) == ("failing", f"not turned off: {cause}")
        await relay.received(sent + 4)
        relay.answer = 200
        await changes(log, "off failed")
        assert set(targets(relay)[sent:]) == {"/off"}
        assert health(engine) == ("ok", None)


@pytest.mark.usefixtures("_quick_to_give_up")
async def test_a_wrong_on_url_stays_in_the_status_though_off_works(tmp_path):
    async def answer(request):
        return web.Response(status=404 if request.target == "/on" else 200)

    async with (
        endpoint() as relay,
        switching(tmp_path, {"lock": {"pulse": "1h", "http": urls(relay)}}) as (engine, log),
    ):
        relay.answer, failure = answer, "not turned on for socket: HTTP 404 Not Found"
        await changes(log, "off start")
        with pytest.raises(LinkError, match=failure):
            await engine.outputs.find("switch", "lock").pulse("socket")
        await changes(log, f"failed {failure}", "off failed")
        assert health(engine) == ("failing", failure)


async def test_an_off_that_hangs_does_not_keep_the_door_shut(tmp_path, monkeypatch):
    monkeypatch.setattr(switch_module, "OFF_TIMEOUT", PATIENCE)

    async def hang(_):
        await asyncio.Event().wait()

    async with endpoint() as relay:
        relay.answer = hang
        async with switching(tmp_path, {"a": {"pulse": "1h", "http": urls(relay)}}) as (hub, log):
            await relay.received(1)
            relay.answer = 200
            tap(hub)
            await changes(log, "on tag")


@pytest.mark.parametrize("trouble", ["full", "stalled"])
async def test_a_bad_disk_keeps_no_door_shut(tmp_path, monkeypatch, trouble):
    recovered, commit = threading.Event(), recorder.commit

    def troubled(*arguments):
        if not recovered.wait(PATIENCE if trouble == "stalled" else 0):
            raise sqlite3.OperationalError("database or disk is full")
        return commit(*arguments)

    async with (
        endpoint() as relay,
        switching(tmp_path, {"lock": {"pulse": "100ms", "http": urls(relay)}}) as (engine, log),
    ):
        await changes(log, "off start")
        monkeypatch.setattr(recorder, "commit", troubled)
        try:
            tap(engine)
            await changes(log, "on tag", "off elapsed")
            assert engine.journal.status().state != "ok"
        finally:
            recovered.set()


async def test_a_gap_turns_off_a_switch_whose_tag_has_gone(tmp_path):
    async with endpoint() as relay:
        switches = {"power": {"while_present": True, "http": urls(relay)}}
        async with switching(tmp_path, switches) as (engine, log):
            await changes(log, "off start")
            tap(engine)
            await changes(log, "on tag")
            with pytest.raises(UsageError, match="no pulse setting"):
                await engine.outputs.find("switch", "power").pulse("socket")
            engine.journal.record(GapEvent(**engine.journal.stamp(), kind="unstored", count=1))
            assert (await next_event(log)).kind == "unstored"
            await changes(log, "off departed")


async def test_pulses_are_limited_and_each_is_recorded_with_its_origin(tmp_path, monkeypatch):
    now = 1000.0
    monkeypatch.setattr(remote_commands, "monotonic", lambda: now)
    async with (
        endpoint() as relay,
        switching(tmp_path, {"lock": {"pulse": "1h", "http": urls(relay)}}) as (engine, log),
    ):
        await changes(log, "off start")
        lock, origins = engine.outputs.find("switch", "lock"), ["http", "mqtt", *["socket"] * 3]
        await asyncio.gather(*map(lock.pulse, origins))
        now += 4.9
        with pytest.raises(BusyError, match="lock takes at most 5 commands in 5 s"):
            await lock.pulse("mqtt")
        tap(engine)  # a flood of commands does not lock people out
        await changes(log, *(f"on {origin}" for origin in origins), "on tag")
        now += 0.1
        await lock.pulse("mqtt")


async def test_modbus_names_a_missing_coil(tmp_path):
    async with Coils() as coils:
        switches = {"lock": {"pulse": "1s", "modbus": {"port": coils.port, "coil": 99}}}
        async with switching(tmp_path, switches, stop_timeout=0) as (_, log):
            await changes(log, "failed not turned off: it has no such coil (Modbus exception 2)")


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"", "it closed the connection without a reply"),
        (b"HTTP/1.1 400 Bad Request\r\n", "its reply is not the Modbus/TCP confirmation"),
        (bytes.fromhex("0001 0000 0006 11 05 00AC FF00"), "its reply is not"),
    ],
)
async def test_modbus_takes_only_its_own_request_as_the_reply(tmp_path, reply, cause):
    requests = []

    async def answer(reader, writer):
        requests.append(await reader.readexactly(12))
        writer.write(reply)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        port = f"modbus://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        switches = {"lock": {"pulse": "1s", "modbus": {"port": port, "unit": 17, "coil": 172}}}
        async with switching(tmp_path, switches, stop_timeout=0) as (_, log):
            assert (await next_event(log)).reason.startswith(f"not turned off: {cause}")
    assert requests[0] == bytes.fromhex("0001 0000 0006 11 05 00AC 0000")


@pytest.mark.usefixtures("_quick_to_give_up")
async def test_mqtt_leaves_no_on_in_a_hung_broker_or_for_a_relay_that_is_away(tmp_path):
    switches = {"light": {"pulse": "100ms", "mqtt": {"topic": "hall/set"}}}
    async with Mosquitto(tmp_path) as broker, broker.listener("hall/set") as heard:
        async with broker.listener("hall/set", session="away"):
            pass
        async with switching(tmp_path, switches, mqtt={"url": broker.url}) as (engine, log):
            await changes(log, "off start")
            tap(engine)
            await changes(log, "on tag", "off elapsed")
            broker.freeze()
            tap(engine)
            await changes(log, "failed not turned on for tag: no answer in time")
            broker.thaw()
            await until(lambda: engine.outputs.find("switch", "light").is_on is False)
        await heard.sync()
        assert [one.text for one in heard.messages].count("ON") == 1
        async with broker.listener("hall/set", session="away") as late:
            await late.sync()
        assert {one.text for one in late.messages} == {"OFF"}
        assert "hall/set" not in await broker.retained()


async def test_a_reload_turns_a_readers_own_relay_off_and_cannot_strand_it(tmp_path, monkeypatch):
    calls = []

    async def set_output(driver, *arguments):
        calls.append((driver.settings.hold, *arguments))

    def reloaded(**change):
        readers = {"door": engine.config.readers["door"].model_copy(update=change)}
        return reload(engine, lambda: engine.config.model_copy(update={"readers": readers}))

    monkeypatch.setattr(SchlegelDriver, "set_output", set_output)
    async with SchlegelSimulator() as reader:
        switches = {"lock": {"pulse": "1h", "output": 2}}
        async with switching(tmp_path, switches, reader.settings(hold="1s")) as (engine, log):
            await changes(log, "off start")
            tap(engine)
            await changes(log, "on tag")
            assert not await reloaded(allow=None)
            assert not await reloaded(listen_only=True)
            assert await reloaded(hold=2)
            await changes(log, "off reload")
    off = (2, False, None)
    assert calls == [(1, *off), (1, 2, True, 3600), (1, *off), (2, *off)]


@pytest.mark.usefixtures("_quick_to_give_up")
@pytest.mark.parametrize("kind", ["http", "modbus"])
async def test_an_on_that_is_given_up_is_reset_so_that_the_kernel_drops_it(tmp_path, kind):
    reset = []

    async def stay_silent(reader, writer):
        request = b""
        try:
            while data := await reader.read(4096):
                request += data
        except ConnectionResetError:
            reset.append(request)
        writer.close()

    async with await asyncio.start_server(stay_silent, "127.0.0.1", 0) as server:
        url = f"{kind}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        relay, on = {
            "http": ({"on_url": f"{url}/on", "off_url": f"{url}/off"}, b"GET /on"),
            "modbus": ({"port": url, "coil": 0}, b"\xff\x00"),
        }[kind]
        async with switching(tmp_path, {"lock": {"pulse": "1s", kind: relay}}, stop_timeout=0) as (
            engine,
            _,
        ):
            with pytest.raises(LinkError, match="no answer in time"):
                await engine.outputs.find("switch", "lock").pulse("socket")
            await until(lambda: any(on in request for request in reset))


async def test_switches_go_on_after_the_journal_could_not_be_read(tmp_path, monkeypatch):
    follow, errors = switch_module.Switch.follow, [JournalError("cannot read the journal")]

    def failing(switch, event, age):
        if event.kind == "departed" and errors:
            raise errors.pop()
        follow(switch, event, age)

    monkeypatch.setattr(switch_module.Switch, "follow", failing)
    async with endpoint() as relay:
        switches = {"power": {"while_present": True, "http": urls(relay)}}
        async with switching(tmp_path, switches) as (engine, log):
            await changes(log, "off start")
            for _ in range(2):
                tap(engine)
                await changes(log, "on tag")
                record(engine.journal, "departed")
                await changes(log, "off departed")


@pytest.mark.usefixtures("_quick_to_give_up")
async def test_an_on_that_overtakes_its_off_in_a_slow_relay_is_undone(tmp_path, monkeypatch):
    monkeypatch.setattr(switch_module, "REPEAT_OFF_EVERY", 0.2)
    obeyed = []

    async def answer(request):
        if request.target == "/on":
            await asyncio.Event().wait()
        obeyed.append(request.target)
        return web.Response()

    async with (
        endpoint() as relay,
        switching(tmp_path, {"lock": {"pulse": "1h", "http": urls(relay)}}) as (engine, log),
    ):
        await changes(log, "off start")
        relay.answer = answer
        tap(engine)
        await changes(log, "failed not turned on for tag: no answer in time", "off failed")
        obeyed.append("/on")

        def is_off():
            record(engine.journal, access="denied")  # a busy reader does not put the repeat off
            return obeyed[-1] == "/off"

        await until(is_off)
        relay.answer = 200
        tap(engine)
        await changes(log, "on tag")  # the repeats are no events


@pytest.fixture
def commands(monkeypatch):
    """The signals and relay commands that readers get, in order."""
    sent = []

    async def signal(_, meaning):
        sent.append(meaning)

    async def set_output(_, number, on, seconds):
        sent.append("on" if on else "off")

    for driver in (OsdpDriver, SchlegelDriver):
        monkeypatch.setattr(driver, "signal", signal)
        monkeypatch.setattr(driver, "set_output", set_output)
    return sent


async def test_a_readers_own_relay_goes_before_its_lights(tmp_path, commands):
    async with OsdpSimulator() as reader:
        switches = {"lock": {"pulse": "1h", "output": 0}}
        async with switching(tmp_path, switches, reader.settings()) as (engine, log):
            await changes(log, "off start")
            host = engine.supervisor("door").driver.host
            with host.delayed(0):
                host.glimpsed(Tag(STAFF, "iso14443a"))
            await until(lambda: len(commands) == 3)
            assert commands == ["off", "on", "ok"]


async def test_a_tap_that_is_too_late_for_its_switch_is_not_answered_with_ok(tmp_path, commands):
    async with SchlegelSimulator() as reader:
        switches = {"lock": {"pulse": "1h", "output": 0}}
        async with switching(tmp_path, switches, reader.settings()) as (engine, log):
            await changes(log, "off start")
            slow = tag_event(engine.journal, access="granted", verified=True)
            sighted = slow.time - timedelta(seconds=2.5)
            engine.journal.record(slow.model_copy(update={"time": sighted}))
            assert (await next_event(log)).reason.startswith("not turned on for tag: the arrival")
            await until(lambda: len(commands) == 2)
            assert commands == ["off", "refused"]


async def test_a_crowd_of_tags_does_not_keep_the_relay_waiting(tmp_path, commands):
    async with SchlegelSimulator() as reader:
        switches = {"lock": {"pulse": "1h", "output": 0}}
        async with switching(tmp_path, switches, reader.settings()) as (engine, log):
            await changes(log, "off start")
            for _ in range(300):
                record(engine.journal, access="denied")
            tap(engine)
            await changes(log, "on tag")
            await until(lambda: commands[-1] == "ok")
            assert commands.index("on") <= 2


async def test_a_pulse_that_waited_in_the_socket_unit_is_refused(tmp_path):
    async def pulse():
        with closing(Connections(tmp_path / "unit.sock")) as connections:
            requests = await connections.shared()
            connected.set()
            await requests.request("pulse", {"switch": "lock"})

    unit, connected = socket.socket(socket.AF_UNIX), asyncio.Event()
    unit.bind(str(tmp_path / "unit.sock"))
    unit.listen()
    early = asyncio.create_task(pulse())
    await connected.wait()
    async with endpoint() as relay:
        switches = {"lock": {"pulse": "1h", "http": urls(relay)}}
        async with switching(tmp_path, switches, inherited=unit):
            with pytest.raises(BusyError, match="waited for the daemon to start"):
                await early
            assert "/on" not in targets(relay)
            await pulse()
    assert targets(relay).count("/on") == 1


@pytest.mark.parametrize("kind", ["http", "modbus", "output"])
async def test_no_on_is_sent_after_a_stall_within_the_attempt(tmp_path, monkeypatch, kind):
    """The clock jumps while no timer fires, as in a suspend, or just after SIGCONT."""
    stalls, send, uptime = [], switch_module.Switch._send, switch_module.uptime

    async def stalling(switch, on, timeout):
        if on:
            asyncio.get_running_loop().call_soon(stalls.append, 2)
        return await send(switch, on, timeout)

    monkeypatch.setattr(switch_module.Switch, "_send", stalling)
    for module in (switch_module, deadline):
        monkeypatch.setattr(module, "uptime", lambda: uptime() + sum(stalls))
    async with endpoint() as web_relay, Coils() as coils, OsdpSimulator() as reader:
        relay = {"http": urls(web_relay), "modbus": {"port": coils.port, "coil": 0}, "output": 0}
        switches = {"lock": {"pulse": "1h", kind: relay[kind]}}
        async with switching(tmp_path, switches, reader.settings()) as (engine, log):
            await changes(log, "off start")
            async with engine.supervisor("door").lock:  # as during a poll
                tap(engine)
                await until(lambda: stalls)
            await changes(log, "failed not turned on for tag: no answer in time", "off failed")
    assert "/on" not in targets(web_relay)
    assert (0, True) not in coils.writes
    turns_on = (2, 4, 5)  # the control codes of OSDP's OUT
    assert not [data for name, data in reader.actions if name == "OUT" and data[1] in turns_on]
