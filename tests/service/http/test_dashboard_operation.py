"""Running a site from the dashboard: names, health, details, commands and history."""

import csv
import re
import socket
from datetime import UTC, datetime

import pytest
from playwright.async_api import expect

from readerd.events import ReaderEvent, SwitchEvent
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.service.http.pages import FITS, PHONE, door, rows, visit
from tests.support.browser import accessibility_faults
from tests.support.http import COMMAND_TOKEN, TOKEN, served, served_door, site_config
from tests.support.waiting import until

pytestmark = pytest.mark.asyncio(loop_scope="module")

MARKUP = "<img src=x onerror=alert(1)>"
IS_CUT_OFF = "(nodes) => nodes.some((node) => node.scrollWidth > node.clientWidth)"


@pytest.fixture
def dead_address():
    """A port that is bound, so that nothing else takes it, and refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def absent(folder, *names):
    return {name: {"driver": "schlegel", "port": f"{folder}/tty-{name}"} for name in names}


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def health(page, title):
    return page.locator("#health li", has=page.get_by_role("heading", name=title))


async def log_in(page):
    await page.fill("#token", TOKEN)
    await page.keyboard.press("Enter")
    await expect(page.locator("#link")).to_have_text("Live")


async def test_names_labels_and_decisions_show_as_text(page, tmp_path):
    (tags := tmp_path / "staff.csv").write_text(f"uid,name,groups\nDB09746D,{MARKUP},guests\n")
    label = f"Tür {MARKUP}"
    async with SchlegelSimulator() as reader:
        readers = {"door": reader.settings(mode="both", label=label, allow=["staff"])}
        async with served(tmp_path, readers, {"tags": str(tags)}) as site:
            await visit(page, site.url)
            reader.place(ClassicCard("DB09746D"))
            await expect(page.locator(".who")).to_have_text(f"{MARKUP}Denied: not allowed here")
            await expect(page.locator(".reader h3, .lane .name")).to_have_text([label] * 2)
            await expect(page.locator(".bar.denied")).to_have_attribute(
                "title", re.compile(f"^{re.escape(MARKUP)} · denied")
            )
            await page.fill("#search", "tür onerror denied")
            await expect(rows(page)).to_contain_text(
                [f"{label}ArrivedDenied{MARKUP}DB09746Dnot allowed here"]
            )
            await expect(rows(page)).to_have_count(1)
            await button(page, label).click()
            await expect(page.locator("#facts")).to_contain_text(f"Last tag{MARKUP} · DB09746D")
            await expect(button(page, "Identify")).to_be_hidden()
            await button(page, "Its history").click()
            await expect(page.locator("#history-reader")).to_have_value("door")
            await expect(rows(page)).to_have_count(2)
            await expect(page.locator("main img")).to_have_count(0)


async def test_a_tag_keeps_its_name_when_its_arrival_is_older_than_the_loaded_events(
    page, tmp_path
):
    async with SchlegelSimulator() as reader, served_door(tmp_path, reader) as found:
        site = found.site
        async with site.stream("kinds=arrived") as events:
            reader.place(ClassicCard("DB09746D"))
            await anext(events)
        await site.arrivals(*["AA"] * 1000, reader="gate", time=datetime(2020, 1, 1, tzinfo=UTC))
        await visit(page, site.url)
        await expect(page.locator(".who")).to_have_text("AnnaGranted")
        await page.locator(".reader .make").click()
        await expect(page.locator("#facts")).to_contain_text("Last tagAnna · DB09746D")


async def test_it_words_switches_tampering_and_what_is_on_the_card(page, tmp_path):
    records = [{"type": "U", "url": "https://a.example"}, {"type": "T", "text": MARKUP}]
    async with served(tmp_path) as site:
        stamp, at = site.engine.journal.stamp, {"reader": "door"}
        events = {
            "Switch onlock · for a granted tag": {"kind": "on", "reason": "tag"},
            "Switch offlock · the pulse ended": {"kind": "off", "reason": "elapsed"},
            "Switch failedlock · no answer": {"kind": "failed", "reason": "no answer"},
        }
        events = {
            words: SwitchEvent(**stamp(), **at, **fields, switch="lock")
            for words, fields in events.items()
        } | {
            "Tampered": ReaderEvent(**stamp(), **at, kind="tampered"),
            "Intact": ReaderEvent(**stamp(), **at, kind="intact"),
            "A · verified": site.tag_event("AA", verified=True),
            "not verified · ISO 14443 A": site.tag_event("AA", verified=False, denial="unverified"),
            "data: PAL-7": site.tag_event("AA", data={"hex": "00", "text": "PAL-7"}),
            f"data: {'0' * 120}…": site.tag_event("AA", data={"hex": "00" * 1024}),
            f"data: https://a.example, {MARKUP}": site.tag_event("AA", data={"records": records}),
            "data: empty": site.tag_event("AA", data={"records": []}),
            "data not read: it left": site.tag_event("AA", data={"error": "it left"}),
        }
        await site.store(*events.values())
        await visit(page, site.url)
        ends = [re.compile(re.escape(words) + "$") for words in reversed(events)]
        await expect(rows(page)).to_have_text(ends)


async def test_it_shows_failing_outputs_and_a_bad_tag_list(page, tmp_path, dead_address):
    url, tags = f"http://{dead_address}/secret", tmp_path / "staff.csv"
    relay = {"on_url": url, "off_url": f"{url}/off"}
    sections = {
        "tags": str(tags),
        "mqtt": {"url": f"mqtt://{dead_address}"},
        "webhooks": {"payroll": {"url": url}},
        "switches": {"lock": {"reader": "door", "pulse": "1s", "http": relay}},
    }
    readers = {"door": absent(tmp_path, "door")["door"] | {"allow": ["everyone"]}}
    async with served(tmp_path, readers, sections) as site:
        await site.arrivals("AA")
        await visit(page, site.url)
        alert = page.get_by_role("alert")
        await expect(alert).to_contain_text("Failing: MQTT, Webhook payroll, Switch lock.")
        await expect(alert).to_contain_text("every tag is denied")
        await expect(page).to_have_title("1 offline · 4 warnings · line-3 · readerd")
        for title in ("MQTT", "Webhook payroll"):
            await expect(health(page, title)).to_contain_text(
                re.compile(r"Failing\d events? waiting.*refused")
            )
        await expect(health(page, "Journal")).to_contain_text("OK")
        await expect(page.locator("#health button")).to_have_count(0)
        assert "secret" not in await page.content()

        tags.write_text("uid\nDB09746D\n")
        await expect(health(page, "Tag list")).to_have_text("Tag listOK1 tag in force")
        tags.write_text("uid\n1.23E+10\n")
        await expect(alert).to_contain_text("A revocation may be waiting")
        await expect(health(page, "Tag list")).to_contain_text(re.compile("Stale.*row 2"))


async def test_the_timeline_shows_a_stop(page, tmp_path):
    async with served(tmp_path, absent(tmp_path, "gate")):
        pass
    async with served(tmp_path, absent(tmp_path, "gate")) as site:
        await visit(page, site.url)
        await page.select_option("#span", label="Last hour")
        await expect(page.locator("#downtimes span")).to_be_visible()
        await expect(page.locator("#timeline-note")).to_contain_text("The daemon was stopped at")
        await expect(page.locator(".bar.outage")).to_have_count(2)


async def test_identify_and_pulse_need_the_command_token_and_work_by_keyboard(page, tmp_path):
    async def enter(token):
        await expect(page.get_by_label("Command token")).to_be_focused()
        await page.keyboard.insert_text(token)
        await page.keyboard.press("Enter")

    async with SchlegelSimulator() as reader, served_door(tmp_path, reader, token=TOKEN) as found:
        await page.goto(found.site.url)
        await log_in(page)
        await button(page, "door").press("Enter")
        await expect(page.locator("#facts")).to_contain_text(
            f"Port{reader.settings()['port']}ModelRRJ"
        )
        await page.keyboard.press("Tab")
        await page.keyboard.press("Enter")
        for token, fault in ((TOKEN, "is read-only"), ("wrong", "not the command token")):
            await enter(token)
            await expect(page.locator("#command-error")).to_contain_text(fault)
        assert found.signals == []
        await enter(COMMAND_TOKEN)
        await expect(page.locator("#identified")).to_have_text("The reader is signalling now.")
        await expect(page.locator("#identify")).to_be_focused()
        await page.keyboard.press("Enter")
        await until(lambda: found.signals == ["identify"] * 2)
        await page.keyboard.press("Escape")
        await expect(button(page, "door")).to_be_focused()

        await expect(page.locator("#health button")).to_have_count(1)
        await button(page, "Pulse lock").press("Enter")
        await page.keyboard.press("Enter")  # a second press cancels
        await expect(page.locator("#command")).to_be_hidden()
        await button(page, "Pulse lock").press("Enter")
        await button(page, "Pulse").press("Enter")
        await expect(rows(page).filter(has_text="Switch on")).to_contain_text("command over HTTP")
        assert found.pulses == 1
        stored = "JSON.stringify([localStorage, sessionStorage])"
        assert COMMAND_TOKEN not in await page.evaluate(stored)

        await reader.unplug()
        await expect(page.locator(".reader .state")).to_have_text("Offline")
        await button(page, "door").click()
        await button(page, "Identify").click()
        await expect(page.locator("#identified")).to_contain_text(re.compile("says: .*offline"))


async def test_signing_out_leaves_nothing_in_any_tab(page, tmp_path):
    async with served(tmp_path, token=TOKEN) as site:
        await site.arrivals("DB09746D")
        await page.goto(site.url)
        await page.check("#remember")
        await log_in(page)
        await visit(other := await page.context.new_page(), site.url)
        await button(page, "Sign out").click()
        for tab in (page, other):
            await expect(tab.locator("#login")).to_be_visible()
            assert "DB09746D" not in await tab.content()
            assert await tab.evaluate("localStorage.length + sessionStorage.length") == 0


async def test_history_and_its_download_go_by_local_days_reader_name_and_decision(
    browser, tmp_path
):
    async with (
        served(tmp_path, absent(tmp_path, "door", "gate"), token=TOKEN) as site,
        await browser.new_context(timezone_id="Europe/Berlin") as context,
    ):

        def arrival(uid, time, **fields):
            fields = {"name": "Müller, Anna", "access": "denied"} | fields
            return site.tag_event(uid, time=datetime.fromisoformat(time), **fields)

        # Summer time starts on this day, so it has 23 hours.
        await site.store(
            arrival("01", "2026-03-28T23:59:59+01:00"),
            arrival("02", "2026-03-29T00:00:00+01:00"),
            arrival("03", "2026-03-29T12:00:00+02:00", reader="gate"),
            arrival("04", "2026-03-29T12:00:00+02:00", name="Ben"),
            arrival("05", "2026-03-29T12:00:00+02:00", access="granted"),
            arrival("06", "2026-03-29T23:59:59+02:00"),
            arrival("07", "2026-03-30T00:00:00+02:00"),
        )
        await site.arrivals(*["AA"] * 60)
        page = await context.new_page()
        await page.goto(site.url)
        await log_in(page)
        await button(page, "History").click()
        await expect(rows(page)).to_have_count(50)
        await button(page, "Show older").click()
        await expect(page.locator("#reach")).to_have_text("69 events.")

        cards = page.locator("#events .number")
        await page.fill("#history-from", "2026-03-29")
        await page.fill("#history-to", "2026-03-28")
        await expect(page.get_by_role("alert")).to_have_text("“From” is later than “To”.")
        await page.fill("#history-to", "2026-03-29")
        await expect(cards).to_have_text(["06", "05", "04", "03", "02"])
        await page.fill("#reader-filter", "gat")
        await expect(cards).to_have_text(["03"])
        await page.fill("#reader-filter", "")
        await page.select_option("#history-reader", "door")
        await page.select_option("#history-access", "denied")
        await page.fill("#history-name", "müller, anna")
        await page.keyboard.press("Enter")
        await expect(cards).to_have_text(["06", "02"])

        async with page.expect_download() as started:
            await button(page, "Download CSV").click()
        download = await started.value
        assert download.suggested_filename == "line-3-history.csv"
        text = (await download.path()).read_text("utf-8")
        assert text.startswith("\ufeff")
        table = list(csv.DictReader(text[1:].splitlines()))
        assert [row["name"] for row in table] == ["Müller, Anna"] * 2

        await page.route("**/history.csv*", lambda route: route.abort())
        await button(page, "Download CSV").click()
        await expect(page.get_by_role("alert")).to_contain_text("Nothing was saved")


async def test_on_a_phone_names_are_whole_and_a_tap_opens_a_reader(browser, tmp_path):
    names = [f"hall-1-door-{number}" for number in range(14)]
    async with (
        served(tmp_path, absent(tmp_path, *names)) as site,
        await browser.new_context(viewport=PHONE, has_touch=True, is_mobile=True) as context,
    ):
        await visit(page := await context.new_page(), site.url)
        await expect(page.locator(".lane .name")).to_have_text(names)
        assert not await page.locator(".lane .name, .open").evaluate_all(IS_CUT_OFF)
        await page.locator(".reader .remark").nth(7).tap()
        await expect(page.locator("#details-title")).to_have_text("hall-1-door-7")
        await expect(page.locator("#details-problem")).to_contain_text("no such device")
        await expect(page.locator("#facts")).to_contain_text("Last tagNone in the journal")
        await page.touchscreen.tap(2, 2)
        await expect(page.locator("#details")).to_be_hidden()

        await page.fill("#reader-filter", "door-7")
        await site.arrivals("AA", reader="hall-1-door-8")
        await site.arrivals("BB", reader="hall-1-door-7")
        await expect(page.locator("#events .source")).to_have_text(["hall-1-door-7"] * 2)
        await button(page, "History").tap()
        await expect(page.locator("#history")).to_be_visible()
        assert await page.evaluate(f"document.documentElement.scrollWidth <= {PHONE['width']}")
        assert await page.evaluate(FITS)


async def test_a_card_keeps_the_focus_when_it_moves(page, tmp_path):
    readers = absent(tmp_path, "first", "second")
    async with served(tmp_path, readers) as site:
        await visit(page, site.url)
        await button(page, "second").focus()
        await site.engine.reconfigure(site_config(tmp_path, dict(reversed(readers.items()))))
        await expect(page.locator(".open")).to_have_text(["second", "first"])
        await expect(button(page, "second")).to_be_focused()


async def test_axe_finds_no_fault_at_the_login_connected_or_disconnected(
    page, tmp_path, monkeypatch
):
    tags = tmp_path / "staff.csv"
    async with door(tmp_path):
        pass  # for a downtime
    async with SchlegelSimulator() as reader:
        readers = {"door": reader.settings(mode="both", allow=["staff"])} | absent(tmp_path, "gate")
        tokens = {"token": TOKEN, "command_token": COMMAND_TOKEN}
        async with served(tmp_path, readers, {"tags": str(tags)}, **tokens) as site:
            gate = site.engine.supervisor("gate")
            status = gate.status
            monkeypatch.setattr(
                gate, "status", lambda **more: status(**more).model_copy(update={"tampered": True})
            )
            reader.place(ClassicCard("DB09746D"))
            await site.arrivals("AA", name="Anna", access="granted")
            await page.goto(site.url)
            await page.fill("#token", "wrong")
            await page.keyboard.press("Enter")
            await expect(page.locator("#refused")).to_be_visible()
            assert await accessibility_faults(page) == []

            await log_in(page)
            await expect(page.locator(".who")).to_contain_text("Denied")
            await expect(page.get_by_role("alert")).to_contain_text("Tampered: gate.")
            assert await accessibility_faults(page) == []

            await page.set_viewport_size(PHONE)
            await button(page, "gate").click()
            await expect(page.locator("#details-problem")).to_contain_text("tamper switch is open")
            assert await accessibility_faults(page) == []
            await button(page, "Identify").click()
            assert await accessibility_faults(page) == []
            await button(page, "Cancel").click()
            await button(page, "Close").click()
            await button(page, "History").click()
            await expect(rows(page).filter(has_text="Anna")).to_be_visible()
    await expect(page.locator("#lost")).to_be_visible()
    await page.evaluate("scrollTo(0, 0)")
    assert await accessibility_faults(page) == []
