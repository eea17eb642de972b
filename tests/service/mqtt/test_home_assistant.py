"""Names, decisions, switches and buttons, with the templates rendered as Home Assistant does."""

import json

import jinja2
import pytest

from readerd.drivers.schlegel.driver import SchlegelDriver
from readerd.service.mqtt.home_assistant import placeholder
from tests.support.endpoint import endpoint
from tests.support.journals import record
from tests.support.process import daemon
from tests.support.publishing import EVENT, SCAN, STATE, STATUS, publishing
from tests.support.relays import UNPLUGGED, switching, urls
from tests.support.waiting import until

TAG_URL = "https://www.home-assistant.io/tag/"


def discovered(heard):
    found = {one.topic: one.json for one in heard.messages if one.topic.endswith("/config")}
    return {topic.split("/")[3]: config for topic, config in found.items()}


def shown(heard, entity, template="value_template"):
    config = discovered(heard)[entity]
    state = heard.on(config["state_topic"])[-1].json
    return jinja2.Template(config[template], undefined=jinja2.StrictUndefined).render(
        value_json=state
    )


async def test_a_door_has_its_label_decisions_tamper_and_buttons(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(SchlegelDriver, "has_tamper_switch", True)
    monkeypatch.setattr(SchlegelDriver, "manufacturer", None)
    monkeypatch.setattr(SchlegelDriver, "signal", lambda *_: None)
    mqtt = {"url": broker.url, "home_assistant": True, "commands": True}
    reader = UNPLUGGED | {"label": "Tür {{ 1 }}"}
    async with endpoint() as relay, broker.listener() as heard:
        switches = {"door": {"pulse": "1h", "http": urls(relay)}}
        async with switching(tmp_path, switches, reader, mqtt=mqtt, http={"listen": 0}) as (hub, _):
            await heard.wait_for(STATUS, "online")
            await until(lambda: shown(heard, "door_relay") == "OFF")
            entities = ["door_name", "door_access", "door_tamper", "door_problem"]
            assert [shown(heard, one) for one in entities] == ["None", "None", "OFF", "OFF"]
            record(hub.journal, name="Zoë {{ 2 }}", access="denied", denial="expired")
            await until(lambda: shown(heard, "door_access") == "denied")
            assert shown(heard, "door_name") == "Zoë {{ 2 }}"
            attributes = json.loads(shown(heard, "door_access", "json_attributes_template"))
            assert (attributes["uid"], attributes["denial"]) == ("DB09746D", "expired")
            assert heard.on(STATE)[-1].json["label"] == "Tür {{ 1 }}"

            configs = discovered(heard)
            assert configs["door_scanner"]["device"] == {
                "identifiers": ["readerd:line-3:door"],
                "name": "Tür {{ 1 }}",
                "manufacturer": "Generic (schlegel)",
                "configuration_url": hub.outputs.status("http").address,
            }
            assert configs["door_identify"]["command_topic"] == "readerd/line-3/door/signal"
            assert configs["door_identify"]["payload_press"] == "identify"
            button = configs["door_pulse"]
            assert button["device"]["identifiers"] == ["readerd:line-3:switch:door"]
            await heard.client.publish(button["command_topic"], button["payload_press"])
            await until(lambda: shown(heard, "door_relay") == "ON")
            await until(lambda: any(one.json["reason"] == "mqtt" for one in heard.on(EVENT)))
    for message in heard.messages:
        if removal := placeholder("homeassistant", message.topic):
            config = json.loads(removal)
            assert config.get("unique_id") == message.json.get("unique_id")
            assert config["device"]["identifiers"] == message.json["device"]["identifiers"]
            assert config.keys() <= message.json.keys()


async def test_a_stop_keeps_the_link_to_the_dashboard(broker, tmp_path):
    mqtt = {"url": broker.url, "home_assistant": True}
    async with broker.listener() as heard:
        async with daemon(
            tmp_path, {"door": UNPLUGGED}, node="line-3", mqtt=mqtt, http={"listen": 0}
        ) as run:
            await until(lambda: "door_scanner" in discovered(heard))
            await heard.wait_for(STATUS, "online")
            assert await run.stop() == 0
        await heard.wait_for(STATUS, "offline")
    assert all("configuration_url" in config["device"] for config in discovered(heard).values())


async def test_an_unverified_card_is_recorded_and_never_scanned(broker):
    async with broker.listener() as heard, publishing(broker.url) as engine:
        await heard.wait_for(STATUS, "online")
        record(engine.journal, uid="01", verified=False)
        record(engine.journal, uid="02", verified=True)
        await until(lambda: heard.on(SCAN) and len(heard.on(EVENT)) == 2)
    assert [one.json["uid"] for one in heard.on(SCAN)] == ["02"]


@pytest.mark.parametrize("setting", ["uid", "ndef"])
async def test_a_tag_of_the_app_is_scanned_under_its_id_if_asked(broker, setting):
    cases = [
        ("5f0ba733-172f", {"records": [{"url": None}, {"url": f"{TAG_URL}5f0ba733-172f"}]}),
        ("DB09746D", {"records": [{"url": f"https://a.example/?{TAG_URL}x"}]}),
        ("DB09746D", {"records": [{"url": TAG_URL}]}),
        ("DB09746D", {"error": "the card left"}),
        ("DB09746D", None),
    ]
    readers, options = {"door": UNPLUGGED}, {"home_assistant_tag_id": setting}
    async with (
        broker.listener() as heard,
        publishing(broker.url, readers, home_assistant=True, **options) as engine,
    ):
        await heard.wait_for(STATUS, "online")
        for _, data in cases:
            record(engine.journal, data=data)
        await until(lambda: len(heard.on(SCAN)) == len(cases))
    template = jinja2.Template(discovered(heard)["door_scanner"]["value_template"])
    assert [template.render(value_json=one.json) for one in heard.on(SCAN)] == [
        tag_id if setting == "ndef" else "DB09746D" for tag_id, _ in cases
    ]
