"""`make test-home-assistant`. The tests share one installation, and run in this order.

The file's name keeps a plain `pytest` from collecting it.
"""

import asyncio
import re
import signal
import socket

import aiohttp
import ndef
import pytest
import pytest_asyncio
import yaml

from readerd.service.mqtt import commands, scans
from readerd.service.remote_commands import CATCH_UP_TIME
from readerd.testing import ClassicCard
from tests.support.relays import targets
from tests.system.home_assistant.hall import (
    AUTOMATIONS,
    DASHBOARD_PORT,
    LABEL,
    NAME,
    STAFF,
    VISITOR,
    open_hall,
)
from tests.system.home_assistant.instance import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")

DASHBOARD = f"http://127.0.0.1:{DASHBOARD_PORT}/"
ENDINGS = pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "kill"])


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def hall(tmp_path_factory):
    interfaces = [name for _, name in socket.if_nameindex()]
    assert interfaces == ["lo"], "this needs a network of its own: run `make test-home-assistant`"
    async with open_hall(tmp_path_factory.mktemp("hall")) as hall:
        await hall.is_up()
        yield hall


@pytest.fixture
def assistant(hall):
    yield hall.assistant
    print(hall.assistant.log, hall.daemon.log)  # pytest shows this for a failure


def reader_entities(name):
    return {
        *(f"binary_sensor.{name}_{part}" for part in ("connectivity", "presence")),
        *(f"sensor.{name}_{part}" for part in ("tag", "last_user", "last_access")),
        *(f"button.{name}_signal_{part}" for part in ("ok", "refused", "identify")),
    }


async def test_readers_and_switches_are_discovered(assistant):
    door = await assistant.device("sensor.hall_door_tag")
    assert (door["name"], door["manufacturer"]) == ("hall door", "Schlegel")
    assert door["entities"] == reader_entities("hall_door")

    gate = await assistant.device("sensor.sud_gate_tag")
    assert (gate["name"], gate["manufacturer"]) == (LABEL, "Generic (osdp)")
    assert gate["entities"] == {*reader_entities("sud_gate"), "binary_sensor.sud_gate_tamper"}

    lock = await assistant.device("button.hall_lock_pulse")
    assert (lock["name"], lock["manufacturer"]) == ("hall lock", "readerd")
    assert lock["entities"] == {
        "binary_sensor.hall_lock_relay",
        "binary_sensor.hall_lock_problem",
        "button.hall_lock_pulse",
    }

    for device in (door, gate, lock):
        assert device["model"]
        assert device["configuration_url"] == DASHBOARD
    async with aiohttp.request("GET", DASHBOARD) as page:
        assert (page.status, page.content_type) == (200, "text/html")


async def test_a_tap_is_one_scan_with_its_name_and_decision(hall, assistant):
    await hall.tap(STAFF)
    user, access = "sensor.hall_door_last_user", "sensor.hall_door_last_access"
    await assistant.shows({user: NAME, access: "granted", "sensor.hall_door_tag": "unknown"})
    await hall.tap(VISITOR)
    await assistant.shows({user: "unknown", access: "denied"})
    assert await assistant.evaluate(f"state_attr('{access}', 'denial')") == "unknown"
    await eventually(assistant.scans, [STAFF, VISITOR])
    door = await assistant.evaluate(f"device_id('{user}')")
    assert {scan["device_id"] for scan in assistant.events("tag_scanned")} == {door}


@pytest.mark.parametrize("uid", ["00123456", "12E45678"])
async def test_a_uid_that_looks_like_a_number_stays_text(hall, assistant, uid):
    await hall.tap(uid)
    await eventually(lambda: assistant.scans()[-1], uid)


async def test_tampering_shows(hall, assistant):
    for is_open, state in [(True, "on"), (False, "off")]:
        hall.gate.tamper(is_open)
        await assistant.shows({"binary_sensor.sud_gate_tamper": state})


async def test_each_signal_button_reaches_the_reader(hall):
    lights = set()
    for meaning in ("ok", "refused", "identify"):
        hall.gate.actions.clear()
        await hall.press(f"sud_gate_signal_{meaning}")
        await eventually(lambda: [kind for kind, _ in hall.gate.actions], ["LED", "BUZ"])
        lights.add(hall.gate.actions[0])
    assert len(lights) == 3


async def test_the_pulse_button_works_the_relay_and_a_failure_shows(hall, assistant):
    relay, problem = "binary_sensor.hall_lock_relay", "binary_sensor.hall_lock_problem"

    def relay_states():
        changes = assistant.events("state_changed")
        return [one["new_state"]["state"] for one in changes if one["entity_id"] == relay]

    hall.relay.answer = 500
    await hall.press("hall_lock_pulse")
    await assistant.shows({problem: "on"})
    assert "500" in await assistant.evaluate(f"state_attr('{problem}', 'failure')")
    assert "on" not in relay_states()

    hall.relay.answer = 204
    await assistant.shows({relay: "off"})
    hall.relay.requests.clear()
    await hall.press("hall_lock_pulse")
    await eventually(lambda: relay_states()[-2:], ["on", "off"])
    assert targets(hall.relay) == ["/on", "/off"]
    await assistant.shows({problem: "off"})


async def test_the_pages_automations_unlock_for_a_known_card_at_the_door(hall, assistant):
    # The page says to fill in the device's id. Nothing else is changed.
    example_id = yaml.safe_load(AUTOMATIONS)[0]["triggers"][0]["device_id"]
    door = await assistant.evaluate("device_id('sensor.hall_door_tag')")
    (assistant.folder / "automations.yaml").write_text(AUTOMATIONS.replace(example_id, door))
    await assistant.call("automation", "reload")
    await assistant.shows({"lock.hall_door": "locked"})

    await hall.tap(VISITOR)
    hall.gate.place(ClassicCard(STAFF))
    await eventually(lambda: assistant.scans()[-2:], [VISITOR, STAFF])
    hall.gate.remove()
    await hall.tap(STAFF)
    await assistant.shows({"lock.hall_door": "unlocked"})
    await assistant.shows({"lock.hall_door": "locked"})
    assert assistant.calls("lock", "unlock") == [{"entity_id": ["lock.hall_door"]}]


async def test_the_pages_automations_report_a_reader_that_stays_down(hall, assistant):
    def notifications():
        return [call["message"] for call in assistant.calls("persistent_notification", "create")]

    await hall.door.unplug()
    await assistant.shows(
        {
            "binary_sensor.hall_door_connectivity": "off",
            "binary_sensor.hall_door_presence": "unavailable",
            "button.hall_door_signal_ok": "unavailable",
        }
    )
    assert not notifications()
    await eventually(notifications, ["The reader at the hall door is down."])
    await hall.door.plug()
    await hall.is_up()


async def test_a_scan_that_waited_for_a_frozen_home_assistant_is_dropped(hall, assistant):
    async with hall.nothing_is_replayed(), hall.broker.listener("readerd/hall/door/scan") as heard:
        assistant.process.send_signal(signal.SIGSTOP)
        hall.door.place(ClassicCard(STAFF))
        await heard.wait_for("readerd/hall/door/scan")
        await asyncio.sleep(4)  # more than the page's home_assistant_max_age
        assistant.process.send_signal(signal.SIGCONT)
        await assistant.shows({"sensor.hall_door_tag": STAFF})


async def test_a_press_that_waited_for_a_frozen_readerd_is_refused(hall):
    async with hall.nothing_is_replayed(), hall.broker.listener("readerd/hall/#") as heard:
        hall.daemon.process.send_signal(signal.SIGSTOP)
        await hall.press("hall_lock_pulse")
        await asyncio.sleep(commands.MAX_AGE + 1)  # the press grows old
        hall.daemon.process.send_signal(signal.SIGCONT)
        result = await heard.wait_for("readerd/hall/switch/lock/pulse/result")
        assert "stalled" in result.json["error"]
        # Just after a stall, a new press cannot be told from one that has waited.
        await asyncio.sleep(CATCH_UP_TIME + commands.CHECK_INTERVAL + 1)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def no_max_age(hall):
    """From here on Home Assistant accepts old scans, so that it cannot hide a replay."""
    await hall.stop_daemon()
    del hall.settings["mqtt"]["home_assistant_max_age"]
    await hall.start_daemon()
    await hall.is_up()


@ENDINGS
async def test_a_restart_of_readerd_replays_nothing(hall, assistant, no_max_age, how):
    async with hall.nothing_is_replayed(tag_rests=True):
        await hall.stop_daemon(how)
        await assistant.shows({"button.hall_lock_pulse": "unavailable"})
        for topic, payload in [("switch/lock/pulse", "PRESS"), ("gate/signal", "ok")]:
            message = {"topic": f"readerd/hall/{topic}", "payload": payload}
            await assistant.call("mqtt", "publish", **message, qos=1, retain=True)
        await hall.start_daemon()
        await assistant.shows({"sensor.hall_door_tag": STAFF})


@ENDINGS
async def test_a_restart_of_the_broker_replays_nothing(hall, assistant, no_max_age, how):
    async with hall.nothing_is_replayed():
        await hall.broker.kill(how)
        await assistant.shows({"binary_sensor.hall_door_connectivity": "unavailable"})
        hall.door.place(ClassicCard(STAFF))
        await asyncio.sleep(scans.MAX_AGE + 2)  # the tap grows old
        await hall.broker.start()
        await assistant.shows({"sensor.hall_door_tag": STAFF})


@ENDINGS
async def test_a_restart_of_home_assistant_replays_nothing(hall, assistant, no_max_age, how):
    async with hall.nothing_is_replayed():
        door = await assistant.evaluate("device_id('sensor.hall_door_tag')")
        await assistant.stop(how)
        async with hall.broker.listener("readerd/hall/door/scan") as heard:
            hall.door.place(ClassicCard(STAFF))
            await heard.wait_for("readerd/hall/door/scan")
        await assistant.start()
        await assistant.shows({"sensor.hall_door_tag": STAFF})
        assert await assistant.evaluate("device_id('sensor.hall_door_tag')") == door


async def test_the_door_is_locked_after_a_restart_of_home_assistant(hall, assistant):
    await assistant.stop()
    async with hall.broker.listener("lock") as lock:
        await lock.client.publish("lock", "UNLOCKED", qos=1, retain=True)
        await lock.wait_for("lock", "UNLOCKED")
        await assistant.start()
        await lock.wait_for("lock", "LOCKED")
    await hall.is_up()


async def test_a_tag_of_the_app_is_scanned_under_its_id_only_if_asked(hall, assistant):
    tag_id = "5f0ba733-172f-4c2d-9f3e-0a1b2c3d4e5f"
    url = ndef.UriRecord(f"https://www.home-assistant.io/tag/{tag_id}")
    # Two cards, since the same one just after a restart would be `resumed`.
    first, second = ClassicCard("A1B2C3D4"), ClassicCard("A1B2C3D5")
    for card in (first, second):
        card.format_ndef(b"".join(ndef.message_encoder([url])))
    before = assistant.scans()
    await hall.tap(first)

    await hall.stop_daemon()
    hall.settings["mqtt"]["home_assistant_tag_id"] = "ndef"
    await hall.start_daemon()
    await hall.is_up()
    await hall.tap(second)
    await hall.tap(VISITOR)
    await eventually(assistant.scans, [*before, first.uid, tag_id, VISITOR])


async def test_a_switch_that_was_removed_while_home_assistant_was_down_leaves(hall, assistant):
    assert await assistant.evaluate("device_id('hall lock')")
    await hall.stop_daemon()
    await assistant.stop()
    del hall.settings["switches"]
    async with hall.broker.listener("readerd/hall/status") as heard:
        await hall.start_daemon()
        await heard.wait_for("readerd/hall/status", "online")
    await assistant.start()
    await eventually(lambda: assistant.evaluate("device_id('hall lock')"), None)
    await assistant.shows({"binary_sensor.hall_door_connectivity": "on"})


async def test_home_assistant_found_no_fault_and_reported_no_short_outage(assistant):
    assert len(assistant.calls("persistent_notification", "create")) == 1
    sources = (
        r"homeassistant\.(?:components\.(?:mqtt\.(?!client)|automation|tag)|helpers\.template)"
    )
    assert not re.findall(rf"^.* (?:WARNING|ERROR) .*\[{sources}.*", assistant.log, re.MULTILINE)
