import re
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

import readerd
from readerd.api.hub import Hub
from readerd.api.status import OutputStatus
from readerd.config.load import load_config
from readerd.testing import ClassicCard
from tests.support.endpoint import endpoint
from tests.support.http import served, served_door
from tests.support.waiting import expect, until

ROOT = Path(__file__).parents[3]


async def scrape(site):
    """Values, by the metric's name and the values of its labels."""
    response = await site.client.get("/metrics")
    assert response.headers["content-type"].startswith("text/plain; version=0.0.4")
    assert "DB09746D" not in response.text
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(response.text)
        for sample in family.samples
    }


async def test_metrics_follow_the_reader(site, reader):
    door = Hub(site.engine).reader("door")
    async with site.stream() as events:
        await door.call("led", colour="blue")
        reader.wire.inject(b"noise")
        reader.place(ClassicCard("DB09746D"))
        await expect(events, "arrived DB09746D")
        with pytest.raises(readerd.AuthenticationError):
            async with door.transaction() as card:
                await card.read(4, key="001122334455")
        metrics = await scrape(site)
        for name in ("online", "tags_present", "arrivals_total", "command_errors_total"):
            assert metrics[f"readerd_reader_{name}", "door"] == 1, name
        for name in ("frames_total", "bad_frames_total", "command_seconds_sum"):
            assert metrics[f"readerd_reader_{name}", "door"] > 0, name
        assert metrics["readerd_reader_command_seconds_count", "door"] == 3  # led, select, read
        assert metrics["readerd_journal_state", "failing"] == 0

        reader.remove()
        await expect(events, "departed DB09746D reported")
        await reader.unplug()
        await expect(events, "offline")
        assert (await scrape(site))["readerd_reader_online", "door"] == 0
        await reader.plug()
        await expect(events, "online")
        assert (await scrape(site))["readerd_reader_reconnects_total", "door"] == 1

    await site.engine.reconfigure(load_config({"readers": {}}))
    assert not [key for key in await scrape(site) if "door" in key]


class Broker:
    def status(self):
        return OutputStatus(type="mqtt", name="mqtt", backlog=42)


async def test_the_gauges_of_other_outputs_appear_once_they_are_set(site):
    assert ("readerd_mqtt_backlog",) not in await scrape(site)
    with site.engine.outputs.register(Broker()):
        metrics = await scrape(site)
    assert (metrics["readerd_mqtt_backlog",], metrics["readerd_mqtt_connected",]) == (42, 1)


async def shows(site, key, value):
    async def has_value():
        return (await scrape(site))[key] == value

    await until(has_value)


async def test_metrics_follow_the_tag_list_a_switch_and_tampering(tmp_path, reader):
    async with served_door(tmp_path, reader) as door:
        site = door.site
        await shows(site, ("readerd_tag_list_tags",), 1)
        await shows(site, ("readerd_switch_ok", "lock"), 1)
        await shows(site, ("readerd_reader_tampered", "door"), 0)
        (tmp_path / "staff.csv").write_text("uid\nno uid\n")
        door.relay.answer = 500
        with pytest.raises(readerd.LinkError):
            await site.engine.outputs.find("switch", "lock").pulse("http")
        await shows(site, ("readerd_switch_ok", "lock"), 0)
        site.engine.supervisor("door").driver.host.tamper(True)
        await shows(site, ("readerd_reader_tampered", "door"), 1)
        await shows(site, ("readerd_tag_list_state", "stale"), 1)


async def test_metrics_follow_a_webhook_and_a_missing_tag_list(tmp_path):
    async with endpoint() as peer:
        peer.answer = 500
        webhooks = {"hr": {"url": peer.url}, "live": {"url": peer.url, "max_age": "1s"}}
        sections = {"tags": str(tmp_path / "absent.csv"), "webhooks": webhooks}
        async with served(tmp_path, {}, sections) as site:
            await shows(site, ("readerd_tag_list_state", "missing"), 1)
            await shows(site, ("readerd_webhook_ok", "hr"), 1)
            await site.arrivals("AA", "BB")
            await shows(site, ("readerd_webhook_ok", "hr"), 0)
            await shows(site, ("readerd_webhook_backlog", "hr"), 2)
            assert ("readerd_webhook_backlog", "live") not in await scrape(site)


class Webhook:
    def status(self):
        return OutputStatus(type="webhook", name="hr", backlog=0)


async def test_alert_rules_and_docs_name_the_metrics_that_exist(tmp_path, reader):
    async with served_door(tmp_path, reader) as door:
        outputs = door.site.engine.outputs
        with outputs.register(Broker()), outputs.register(Webhook()):
            metrics = await scrape(door.site)
    names = {name for name, *_ in metrics if name.startswith("readerd_")}
    (group,) = yaml.safe_load((ROOT / "config/prometheus/alerts.yml").read_text())["groups"]
    for rule in group["rules"]:
        bare = re.sub(r"\{.*?\}|\[.*?\]|\b(rate|increase|max_over_time|and)\b", "", rule["expr"])
        assert set(re.findall(r"[a-z_]+", bare)) <= names | {"up"}, rule["alert"]
        for key in re.findall(r'(readerd_\w+)\{\w+="(\w+)"\}', rule["expr"]):
            assert key in metrics
    assert set(re.findall(r"readerd_\w+", (ROOT / "docs/http.md").read_text())) == names
