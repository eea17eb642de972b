import json
import re
from datetime import datetime

import jinja2
import pytest

from readerd.service.mqtt import retained as retained_topics
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.publishing import SCAN, STATE, STATUS, configured, publishing
from tests.support.waiting import until

# What Home Assistant's discovery accepts as a topic.
DISCOVERY = re.compile(r"homeassistant/(\w+)/[\w-]+/[\w-]+/config", re.ASCII)
UNPLUGGED = {
    name: {"driver": "schlegel", "port": f"/dev/null/{name}"} for name in ("door", "gate", "dock")
}


def some(*names):
    return {name: UNPLUGGED[name] for name in names}


def readers_in(retained):
    return [name for name in UNPLUGGED for topic in retained if name in topic]


async def test_state_follows_the_reader_and_comes_back_after_the_broker_lost_it(broker):
    async with (
        SchlegelSimulator() as reader,
        publishing(broker.url, {"door": reader.settings(hold="30s")}, prefix="plant/rfid/"),
    ):
        topic = "plant/rfid/line-3/door/state"
        reader.place(ClassicCard("DB09746D"))
        for _ in range(2):
            async with broker.listener() as heard:
                await heard.wait_for(topic, '{"online": true, "tags": ["DB09746D"]}')
                await heard.wait_for("plant/rfid/line-3/status", "online")
            await broker.restart()
        async with broker.listener() as heard:
            await reader.unplug()
            await heard.wait_for(topic, '{"online": false, "tags": []}')


async def test_topics_of_a_removed_reader_are_cleared_on_reload_and_on_restart(broker, tmp_path):
    options = {"journal": {"path": tmp_path / "events.db"}, "home_assistant": True}
    async with publishing(broker.url, some("door", "gate"), **options) as engine:
        await until(lambda: engine.outputs.status("mqtt").state == "ok")
        await engine.reconfigure(configured(broker.url, some("door", "dock")))

        async def is_reloaded():
            return readers_in(await broker.retained()) == ["door"] * 5 + ["dock"] * 5

        await until(is_reloaded)
    options["home_assistant"] = False
    async with broker.listener() as heard, publishing(broker.url, some("door"), **options):
        await heard.wait_for(STATUS, "online")
        assert (await broker.retained()).keys() == {STATUS, STATE}


async def test_each_reader_is_a_device_in_home_assistant(broker):
    async with (
        SchlegelSimulator() as reader,
        broker.listener() as heard,
        publishing(broker.url, {"door": reader.settings()}, home_assistant=True),
    ):
        await heard.wait_for(STATE, '{"online": true, "tags": []}')
        await heard.wait_for(STATUS, "online")
        retained = await broker.retained()
        topics = [topic for topic in retained if DISCOVERY.fullmatch(topic)]
        configs = {topic.split("/")[3]: json.loads(retained[topic]) for topic in topics}
        assert sorted(topics) == [
            "homeassistant/binary_sensor/readerd_line-3/door_connectivity/config",
            "homeassistant/binary_sensor/readerd_line-3/door_presence/config",
            "homeassistant/sensor/readerd_line-3/door_tag/config",
            "homeassistant/tag/readerd_line-3/door_scanner/config",
        ]
        for config in configs.values():
            assert config["device"] == {
                "identifiers": ["readerd:line-3:door"],
                "name": "line-3 door",
                "manufacturer": "Schlegel",
                "model": "RRJ",
            }
        scanner = configs.pop("door_scanner")
        assert (scanner["topic"], scanner["value_template"]) == (SCAN, "{{ value_json.uid }}")
        for name, config in configs.items():
            assert config["expire_after"] == 3 * retained_topics.REFRESH_INTERVAL == 180
            assert config["unique_id"] == "readerd:line-3:" + name.replace("_", ":")
            assert (config["state_topic"], config["availability"][0]) == (STATE, {"topic": STATUS})

        await heard.sync()
        heard.messages.clear()
        await heard.client.publish("homeassistant/status", "online")
        await until(lambda: all(heard.on(topic) for topic in topics))
        assert all(heard.on(topic)[0].text == retained[topic] for topic in topics)


async def test_states_are_repeated_so_that_sensors_do_not_expire(broker, monkeypatch):
    monkeypatch.setattr(retained_topics, "REFRESH_INTERVAL", 0.01)
    async with (
        broker.listener() as heard,
        publishing(broker.url, some("door"), home_assistant=True),
    ):
        await until(lambda: len(heard.on(STATE)) > 5)
        assert len(heard.on(STATUS)) == 1


@pytest.mark.parametrize(
    ("age", "delay", "tag"),
    [(0.1, None, "AA"), (2.9, None, "AA"), (31, None, ""), (1, 2.5, ""), (-60, None, "")],
)
async def test_the_scanner_can_drop_old_scans(broker, age, delay, tag):
    options = {"home_assistant": True, "home_assistant_max_age": "3s"}
    async with broker.listener() as heard, publishing(broker.url, some("door"), **options):
        scanner = await heard.wait_for("homeassistant/tag/readerd_line-3/door_scanner/config")
    sent = datetime.fromisoformat(time := "2026-03-02T09:00:00.250000Z").timestamp()
    rendered = jinja2.Template(scanner.json["value_template"]).render(
        value_json={"uid": "AA", "time": time, "delay": delay},
        now=lambda: "now",
        as_timestamp={"now": sent + age, time: sent}.get,
    )
    assert rendered == tag


async def test_a_removal_is_repeated_until_home_assistant_has_started(broker, tmp_path):
    options = {"journal": {"path": tmp_path / "events.db"}, "home_assistant": True}
    topic = "homeassistant/sensor/readerd_line-3/gate_tag/config"

    async def sent_after(action):
        """Returns the messages on `topic`, once everything has been sent."""
        heard.messages.clear()
        await action
        await heard.wait_for(STATUS, "online")
        return [message.text and message.json["unique_id"] for message in heard.on(topic)]

    for readers in (some("door", "gate"), some("door")):
        async with broker.listener() as heard, publishing(broker.url, readers, **options):
            await heard.wait_for(STATUS, "online")
    async with broker.listener() as heard, publishing(broker.url, some("door"), **options):
        announced_and_removed = ["readerd:line-3:gate:tag", ""]
        await heard.wait_for(STATUS, "online")
        assert [
            one.text and one.json["unique_id"] for one in heard.on(topic)
        ] == announced_and_removed
        for expected in (announced_and_removed, []):
            start = heard.client.publish("homeassistant/status", "online")
            assert await sent_after(start) == expected
        assert "gate" not in readers_in(await broker.retained())


async def test_only_the_latest_removals_are_kept(broker, monkeypatch):
    monkeypatch.setattr(retained_topics, "MAX_REMOVED", 4)
    readers = some("door", "gate", "dock")
    async with (
        broker.listener() as heard,
        publishing(broker.url, readers, home_assistant=True) as engine,
    ):
        await heard.wait_for(STATUS, "online")
        await engine.reconfigure(configured(broker.url, some("door")))
        await heard.wait_for("readerd/line-3/dock/state", "")
        assert readers_in(json.loads(engine.journal.recall("mqtt.removed"))) == ["dock"] * 4
