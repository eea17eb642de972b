"""The real process, with simulated readers and real peers."""

import asyncio
import json
import re
import shutil
import signal
from pathlib import Path

from aiohttp import web

import readerd
from readerd.testing import ClassicCard, EasyidentSimulator, OsdpSimulator, SchlegelSimulator
from tests.support.endpoint import endpoint
from tests.support.journals import disk_full
from tests.support.mosquitto import Mosquitto
from tests.support.process import daemon, running
from tests.support.relays import STAFF, VISITOR, Coils, targets, urls, write_tags
from tests.support.waiting import next_event, skip_to, until

EXAMPLES = Path(__file__).parents[3] / "config"
PULSE = "readerd/line-3/switch/lock/pulse"


def example(folder, name, replacements):
    """Runs the file as it is, but for its addresses."""
    text = (EXAMPLES / name).read_text()
    assert len(text.splitlines()) < 20
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    shutil.copy(EXAMPLES / "staff.csv", folder)
    (folder / name).write_text(f"{text}socket: readerd.sock\njournal: {{path: events.db}}\n")
    return running("run", "-c", folder / name, "--print")


async def started(run):
    """Waits for the reader and for the first "off", which come in either order."""
    kinds = set()
    while not kinds >= {"online", "off"}:
        kinds.add((await next_event(run))["kind"])


async def test_the_door_opens_for_staff_alone_also_with_a_full_disk(tmp_path):
    on, off = "/relay/0?turn=on&timer=4", "/relay/0?turn=off"
    async with endpoint() as relay, SchlegelSimulator() as reader:
        addresses = {"/dev/ttyUSB0": reader.port, "http://relay.example": relay.url}
        async with example(tmp_path, "door.yaml", addresses) as run:
            await started(run)
            reader.place(ClassicCard(VISITOR))
            assert (await skip_to(run, "arrived"))["access"] == "denied"
            reader.remove()
            await skip_to(run, "departed")
            assert targets(relay) == [off]
            with disk_full(run.process.pid):
                reader.place(ClassicCard(STAFF))
                opened = await skip_to(run, "on")
            assert (opened["switch"], opened["reader"], opened["seq"]) == ("lock", "door", None)
            assert (await skip_to(run, "off"))["reason"] == "elapsed"
            assert await run.stop() == 0
            assert "turn=" not in run.log
    assert targets(relay) == [off, on, off, off]


async def test_the_machine_runs_while_its_tag_rests_and_never_starts_by_itself(tmp_path):
    async with Coils() as coils, EasyidentSimulator() as reader:
        addresses = {"/dev/ttyUSB1": reader.port, "modbus://io.example:502": coils.port}
        async with example(tmp_path, "machine.yaml", addresses) as run:
            await started(run)
            card = reader.place(reader.sample_card())
            await skip_to(run, "on")
            await run.stop(signal.SIGKILL)
        assert coils.writes == [(0, False), (0, True)]
        async with example(tmp_path, "machine.yaml", addresses) as run:
            resumed = await skip_to(run, "arrived")
            assert (resumed["reason"], resumed["access"]) == ("resumed", "granted")
            reader.remove()
            await skip_to(run, "departed")
            assert coils.writes[2:] == [(0, False)]

            async def is_tapped():
                """Its absence must be confirmed first, which no event shows."""
                await asyncio.sleep(1.5)
                reader.place(card)
                arrival = await skip_to(run, "arrived")
                reader.remove()
                await skip_to(run, "departed")
                return arrival["reason"] is None

            await until(is_tapped)
            assert (await skip_to(run, "off"))["reason"] == "departed"
            assert coils.writes[3:] == [(0, True), (0, False)]


async def test_a_stop_turns_off_through_the_broker_and_the_reader_before_they_close(tmp_path):
    async with (
        Mosquitto(tmp_path) as broker,
        broker.listener() as heard,
        OsdpSimulator() as reader,
    ):
        (tags := tmp_path / "tags.csv").write_text("uid\n0x760643\n")
        switches = {
            "lock": {"reader": "door", "pulse": "10min", "output": 1},
            "light": {"reader": "door", "pulse": "10min", "mqtt": {"topic": "hall/set"}},
        }
        more = {"tags": str(tags), "switches": switches, "mqtt": {"url": broker.url}}
        readers = {"door": reader.settings(allow=["everyone"])}
        async with daemon(tmp_path, readers, node="line-3", **more) as run:
            await started(run)
            await heard.wait_for("hall/set", "OFF")

            async def is_tapped():
                """A read just after the set-up may have been stored, and then has a `delay`."""
                reader.remove()
                reader.place(reader.sample_card())
                return (await skip_to(run, "arrived"))["delay"] is None

            await until(is_tapped)
            await heard.wait_for("hall/set", "ON")
            await until(lambda: reader.outputs == [False, True])
            reader.tamper(True)
            state, event = "readerd/line-3/door/state", "readerd/line-3/door/event"
            await until(lambda: heard.on(state)[-1].json["tampered"])
            await until(lambda: "tampered" in [one.json["kind"] for one in heard.on(event)])
            assert await run.stop() == 0
        await heard.wait_for("readerd/line-3/status", "offline")
        assert [one.text for one in heard.on("hall/set")] == ["OFF", "ON", "OFF"]
        assert reader.outputs == [False, False]


async def test_nothing_that_waited_for_a_stopped_daemon_opens_and_a_dead_broker_shows(tmp_path):
    async with (
        Mosquitto(tmp_path) as broker,
        broker.listener() as heard,
        endpoint() as relay,
        SchlegelSimulator() as reader,
    ):
        more = {
            "tags": write_tags(tmp_path),
            "switches": {"lock": {"reader": "door", "pulse": "1s", "http": urls(relay)}},
            "mqtt": {"url": broker.url, "commands": True},
        }
        readers = {"door": reader.settings(allow=["staff"], mode="both")}
        async with daemon(tmp_path, readers, node="line-3", **more) as run:
            await started(run)
            await heard.wait_for("readerd/line-3/status", "online")
            run.process.send_signal(signal.SIGSTOP)
            await until(lambda: ") T" in Path(f"/proc/{run.process.pid}/stat").read_text())
            await heard.client.publish(PULSE, "PRESS", qos=1)
            reader.place(ClassicCard(STAFF))
            reader.remove()
            await asyncio.sleep(3.1)  # the stall itself
            run.process.send_signal(signal.SIGCONT)
            assert "stalled" in (await heard.wait_for(f"{PULSE}/result")).json["error"]
            assert (await skip_to(run, "arrived"))["access"] == "granted"

            await broker.kill()
            reader.place(ClassicCard(VISITOR))
            async with readerd.connect(tmp_path / "readerd.sock") as hub:

                async def shows():
                    outputs = {one.name: one for one in (await hub.status()).outputs}
                    return outputs["mqtt"].state == "failing" and outputs["mqtt"].backlog

                await until(shows)
            assert await run.stop() == 0
    assert targets(relay) == ["/off", "/off"]


async def test_a_stop_gives_up_on_a_dead_relay_and_says_so(tmp_path):
    async with endpoint() as relay, SchlegelSimulator() as reader:
        switches = {"power": {"reader": "door", "while_present": True, "http": urls(relay)}}
        readers = {"door": reader.settings(allow=["staff"], hold="30s")}
        async with daemon(tmp_path, readers, tags=write_tags(tmp_path), switches=switches) as run:
            await started(run)
            reader.place(ClassicCard(STAFF))
            await skip_to(run, "on")
            relay.answer = lambda _: asyncio.Event().wait()
            assert await run.stop() == 0
            assert (await skip_to(run, "failed"))["reason"] == "not turned off: no answer in time"
            failed = await skip_to(run, "failed")
            assert (
                failed["reason"] == "not turned off at shutdown, and may be on: no answer in time"
            )
            assert (await skip_to(run, "departed"))["reason"] == "shutdown"


async def test_a_stop_waits_for_a_slow_relay_that_is_on(tmp_path):
    async def fail_then_answer_slowly(_):
        await asyncio.sleep(1)
        return web.Response(status=503 if len(relay.requests) == 3 else 200)

    async with endpoint() as relay, SchlegelSimulator() as reader:
        switches = {"power": {"reader": "door", "while_present": True, "http": urls(relay)}}
        readers = {"door": reader.settings(allow=["staff"], hold="30s")}
        async with daemon(tmp_path, readers, tags=write_tags(tmp_path), switches=switches) as run:
            await started(run)
            reader.place(ClassicCard(STAFF))
            await skip_to(run, "on")
            relay.answer = fail_then_answer_slowly
            assert await run.stop() == 0
            assert (await skip_to(run, "off"))["reason"] == "shutdown"
            assert "not everything closed" not in run.log


async def test_a_pulse_that_waited_for_a_stopped_daemon_is_refused(tmp_path):
    token = "0123456789abcdef"
    async with endpoint() as relay, SchlegelSimulator() as reader:
        more = {
            "tags": write_tags(tmp_path),
            "switches": {"lock": {"reader": "door", "pulse": "1h", "http": urls(relay)}},
            "http": {"listen": "127.0.0.1:0", "command_token": token},
        }
        async with daemon(tmp_path, {"door": reader.settings(allow=["staff"])}, **more) as run:
            await started(run)
            port = (await until(lambda: re.search(r"url=\S*?:(\d+)/", run.log)))[1]
            run.process.send_signal(signal.SIGSTOP)
            await until(lambda: ") T" in Path(f"/proc/{run.process.pid}/stat").read_text())
            pulse = {"jsonrpc": "2.0", "id": 1, "method": "pulse", "params": {"switch": "lock"}}
            from_socket, to_socket = await asyncio.open_unix_connection(tmp_path / "readerd.sock")
            to_socket.write(json.dumps(pulse).encode() + b"\n")
            from_http, to_http = await asyncio.open_connection("127.0.0.1", port)
            to_http.write(
                f"POST /v1/switches/lock/pulse HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\n"
                f"Authorization: Bearer {token}\r\nContent-Type: application/json\r\n"
                "Connection: close\r\n\r\n".encode()
            )
            await asyncio.sleep(2.1)  # the stall itself
            run.process.send_signal(signal.SIGCONT)
            replies = [await from_socket.readline(), await from_http.read()]
            to_socket.close()
            to_http.close()
            for reply in replies:
                assert b"the daemon was stalled" in reply
            assert await run.stop() == 0
    assert targets(relay) == ["/off", "/off"]
