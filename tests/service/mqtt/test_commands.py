"""Remote commands, through a real broker."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from readerd.service import remote_commands
from readerd.service.mqtt import commands
from tests.support.endpoint import endpoint
from tests.support.mosquitto import Mosquitto
from tests.support.relays import changes, switching, targets, urls
from tests.support.waiting import until

PULSE, SIGNAL = "readerd/line-3/switch/lock/pulse", "readerd/line-3/door/signal"


@pytest.fixture
async def relay():
    async with endpoint() as relay:
        yield relay


@pytest.fixture
async def client(broker):
    async with broker.listener() as client:
        yield client


@pytest.fixture
def daemon(tmp_path, broker, relay, client):
    @asynccontextmanager
    async def daemon(commands=True):
        switches = {"lock": {"pulse": "1h", "http": urls(relay)}}
        mqtt = {"url": broker.url} | ({"commands": True} if commands else {})
        async with switching(tmp_path, switches, mqtt=mqtt) as (engine, log):
            await changes(log, "off start")
            await client.wait_for("readerd/line-3/status", "online")
            yield engine, log

    return daemon


async def send(client, topic, payload, **options):
    before = len(client.on(f"{topic}/result"))
    await client.client.publish(topic, payload, **options)
    return (await until(lambda: client.on(f"{topic}/result")[before:]))[0].json


async def test_a_pulse_is_answered_and_recorded_with_its_origin(daemon, client):
    async with daemon() as (_, log):
        assert await send(client, PULSE, "PRESS") == {"id": None, "ok": True, "error": None}
        command = json.dumps({"id": "a-1", "deadline": "2999-01-01T00:00:00Z"})
        assert await send(client, PULSE, command) == {"id": "a-1", "ok": True, "error": None}
        await changes(log, "on mqtt", "on mqtt")
        await client.wait_for("readerd/line-3/switch/lock/state", '{"on": true, "failure": null}')
    await client.wait_for("readerd/line-3/switch/lock/state", '{"on": false, "failure": null}')


async def test_commands_are_off_by_default(daemon, client, relay):
    async with daemon(commands=False) as (engine, _):
        await client.client.publish(PULSE, "PRESS", qos=1)
        await client.sync()
        await engine.outputs.find("mqtt", "mqtt").connection.round_trip()
    assert targets(relay) == ["/off", "/off"]
    assert not client.on(f"{PULSE}/result")


async def test_stored_commands_and_empty_messages_are_not_obeyed(daemon, client, relay):
    async with daemon():
        pass
    await client.client.publish(PULSE, "PRESS", qos=1)
    await client.client.publish(PULSE, "PRESS", qos=1, retain=True)
    async with daemon():
        assert "a retained command" in (await client.wait_for(f"{PULSE}/result")).json["error"]
        assert "an empty message" in (await send(client, PULSE, "", retain=True))["error"]
    assert "/on" not in targets(relay)
    assert len(client.on(f"{PULSE}/result")) == 2


async def test_a_command_published_with_retain_is_refused_while_connected(daemon, client, relay):
    async with daemon():
        assert "a retained command" in (await send(client, PULSE, "PRESS", retain=True))["error"]
        assert "/on" not in targets(relay)
        assert (await send(client, PULSE, "PRESS"))["ok"]


async def test_a_bridge_does_not_replay_a_retained_command(daemon, broker, client, relay, tmp_path):
    (folder := tmp_path / "far").mkdir()
    bridge = ["connection far", f"address 127.0.0.1:{broker.open_port}", f"topic {PULSE} out 1"]
    async with Mosquitto(folder, persistent=True, more=bridge) as far:
        async with far.listener() as sender:
            await sender.client.publish(PULSE, "PRESS", qos=1, retain=True)
        await client.wait_for(PULSE)
        await far.stop()
        async with daemon():
            await client.wait_for(f"{PULSE}/result")
            await far.start()  # it sends its retained messages again
            await until(lambda: len(client.on(f"{PULSE}/result")) > 1)
    assert "/on" not in targets(relay)


async def test_a_command_that_waited_in_a_hung_broker_is_refused(
    daemon, broker, client, relay, monkeypatch
):
    async with daemon():
        broker.freeze()
        await client.client.publish(PULSE, "PRESS")
        uptime = commands.uptime
        monkeypatch.setattr(commands, "uptime", lambda: uptime() + 3)
        monkeypatch.setattr(commands, "CHECK_INTERVAL", 0.01)
        monkeypatch.setattr(commands.Connection, "round_trip", lambda _: thawed.wait())
        thawed = asyncio.Event()
        broker.thaw()
        assert "stalled" in (await client.wait_for(f"{PULSE}/result")).json["error"]
        assert "/on" not in targets(relay)
        thawed.set()

        async def is_obeyed():
            return (await send(client, PULSE, "PRESS"))["ok"]

        await until(is_obeyed)


async def test_bad_commands_get_their_cause(daemon, client, relay):
    async with daemon():
        for topic, payload, cause in [
            (PULSE, '{"deadline": "2001-01-01T00:00:00Z"}', "deadline has passed"),
            (PULSE, '{"deadline": "2999-01-01T00:00:00"}', "deadline: should have timezone"),
            (PULSE, '{"dedline": 1}', "did you mean 'deadline'"),
            (PULSE, '{"id": ', "not valid JSON"),
            (PULSE, "OFF", "the word PRESS"),
            (PULSE, '\ufeff{"deadline": "2001-01-01T00:00:00Z"}', "the word PRESS"),
            (PULSE, "x" * 1025, "at most 1024 bytes"),
            (PULSE.replace("lock", "lok"), "PRESS", "there is no switch 'lok'"),
            (SIGNAL, "open", "should be 'ok', 'refused' or 'identify'"),
            (SIGNAL.replace("door", "gate"), "ok", "there is no reader 'gate'"),
        ]:
            assert cause in (await send(client, topic, payload))["error"]
    assert "/on" not in targets(relay)


async def test_signals_are_limited_and_do_not_wait_for_a_busy_reader(daemon, client, monkeypatch):
    monkeypatch.setattr(remote_commands, "monotonic", lambda: 0)
    monkeypatch.setattr(remote_commands, "SIGNAL_TIMEOUT", 0.05)
    signals = []

    async def signal(reader, meaning):
        if meaning == "identify":
            await asyncio.Event().wait()
        signals.append((reader, meaning))

    async with daemon() as (engine, _):
        monkeypatch.setattr(engine, "signal", signal)
        payloads = ["ok", "OK\n", "refused", '{"signal": "refused"}', "identify", "ok"]
        assert [(await send(client, SIGNAL, payload))["error"] for payload in payloads] == [
            *[None] * 4,
            "door was not free within 0.05 s",
            "door takes at most 5 commands in 5 s",
        ]
    assert signals == [("door", "ok")] * 2 + [("door", "refused")] * 2


async def test_past_the_limit_commands_are_dropped(daemon, client, monkeypatch):
    monkeypatch.setattr(commands, "MAX_RUNNING", 2)
    free = asyncio.Event()
    async with daemon() as (engine, _):
        monkeypatch.setattr(engine, "signal", lambda *_: free.wait())
        for _ in range(4):
            await client.client.publish(SIGNAL, "ok", qos=1)
        await engine.outputs.find("mqtt", "mqtt").connection.round_trip()
        free.set()
        await until(lambda: len(client.on(f"{SIGNAL}/result")) == 2)
        assert (await send(client, PULSE, "PRESS"))["ok"]
    assert len(client.on(f"{SIGNAL}/result")) == 2
