"""The dashboard in headless Chromium. All tests share one browser, and so one event loop."""

import re
import signal
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

from readerd.config.load import load_config
from readerd.core.journal import recorder
from readerd.events import GapEvent, ReaderEvent
from readerd.service.http import streams
from readerd.testing import ClassicCard, SchlegelSimulator
from readerd.uid import NOTATIONS, to_notation
from tests.service.http.pages import FITS, PHONE, door, rows, visit
from tests.support import waiting
from tests.support.http import TOKEN, http_client, served, served_url
from tests.support.process import daemon

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def pasted(page):
    await page.focus("#search")
    await page.keyboard.press("Control+V")
    return await page.input_value("#search")


async def test_it_follows_tags_outages_and_reloads(page, tmp_path):
    async with door(tmp_path) as (site, reader):
        await visit(page, site.url)
        card = page.locator(".reader")
        await expect(card).to_contain_text(re.compile("door.*Online.*No tag"))
        reader.place(ClassicCard("DB09746D"))
        await expect(card.locator(".tags")).to_have_text("DB09746DMIFARE Classic 1K")
        await expect(page.locator(".bar.tag")).to_have_attribute("title", re.compile("until now"))
        reader.remove()
        await expect(card).to_contain_text("No tagLast: DB09746D")
        await expect(page.locator(".bar.tag")).to_have_attribute("title", re.compile(r"\d s$"))

        await reader.unplug()
        await expect(card).to_contain_text(re.compile("Offline.*no such device"))
        await expect(page).to_have_title("1 offline · line-3 · readerd")
        await expect(page.locator(".bar.outage")).to_have_count(1)
        kinds = ["Offline", "Departed", "Arrived", "Online"]
        await expect(page.locator("#events .kind")).to_have_text(kinds)

        gate = reader.settings(port=str(tmp_path / "absent"))
        await site.engine.reconfigure(load_config({"readers": {"gate": gate}}))
        await expect(card.locator("h3")).to_have_text(["gate"])
        await expect(page.locator(".lane .name")).to_have_text(["gate"])


async def test_it_marks_arrivals_that_are_not_fresh(page, tmp_path):
    async with served(tmp_path) as site:
        await site.arrivals("AA")
        await site.arrivals("BB", delay=8.2)
        await site.arrivals("CC", reason="repeated")
        await visit(page, site.url)
        await expect(page.locator("#events .details")).to_have_text(
            [
                "ISO 14443 A · repeated: back within the debounce time",
                "ISO 14443 A · delay: read up to 8.2 s earlier",
                "ISO 14443 A",
            ]
        )


async def test_it_says_that_the_daemon_is_lost_and_catches_up_after_a_restart(page, tmp_path):
    async with SchlegelSimulator() as reader:
        readers = {"door": reader.settings(mode="both")}
        async with daemon(tmp_path, readers, http={"listen": "0"}) as run:
            await visit(page, url := await served_url(run))
            await waiting.expect(run, "online")
            reader.place(ClassicCard("DB09746D"))
            await expect(rows(page)).to_have_count(2)
            async with http_client(url) as client:

                async def is_stored():
                    return "DB09746D" in (await client.get("/v1/history")).text

                await waiting.until(is_stored)
            await run.stop(signal.SIGKILL)
        await expect(page.get_by_role("alert")).to_contain_text("The daemon does not answer")
        await expect(page).to_have_title(re.compile("^Not connected"))

        reader.remove()
        await page.context.set_offline(True)
        async with daemon(tmp_path, readers, http={"listen": url.split("/")[2]}) as run:
            await waiting.expect(run, "departed DB09746D restart", "online")
            reader.place(ClassicCard("03E7FB6B"))
            await waiting.expect(run, "arrived 03E7FB6B")
            await page.context.set_offline(False)
            await expect(page.locator("#lost")).to_be_hidden()
            await expect(page.locator(".reader .number")).to_have_text(["03E7FB6B"])
            reader.remove()
            await expect(rows(page)).to_contain_text(
                ["Departed03E7", "Arrived03E7", "Online", "restarted", "ArrivedDB09", "Online"]
            )
            await expect(rows(page)).to_have_count(6)
            await page.select_option("#span", label="Last hour")
            await expect(page.locator("#timeline-note")).to_contain_text("crashed or lost power")
            # Nothing saw the first tag while the daemon was down, so its bar ends there.
            bar, band = page.locator("[data-uid=DB09746D]"), page.locator("#downtimes span")
            right, down, length = await bar.evaluate(
                "(bar, { style }) => [bar.style.right, style.right, style.width].map(parseFloat)",
                await band.element_handle(),
            )
            assert length > 0
            assert right == pytest.approx(down + length, abs=0.001)


async def test_a_daemon_that_falls_silent_counts_as_lost(page, tmp_path):
    async with served(tmp_path) as site:
        await page.clock.install()
        await visit(page, site.url)
        await page.route("**/v1/readers", lambda route: None)

        async def is_lost():
            await page.clock.run_for(1000)
            return await page.locator("#lost").is_visible()

        await waiting.until(is_lost)


async def test_it_waits_for_a_free_stream_and_gives_it_up_while_hidden(page, tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "MAX_STREAMS", 1)
    async with served(tmp_path) as site:
        async with site.stream():
            await page.goto(site.url)
            await expect(page.get_by_role("alert")).to_contain_text("event streams are open")
        await expect(page.locator("#link")).to_have_text("Live")

        hide = """(hidden) => {
            Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
            document.dispatchEvent(new Event("visibilitychange"));
        }"""
        await page.evaluate(hide, True)
        await waiting.until(site.has_a_free_stream)
        await site.arrivals("AA")
        await page.evaluate(hide, False)
        await expect(rows(page)).to_contain_text(["AA"])


async def test_it_asks_for_the_token_and_works_by_keyboard_over_plain_http(page, tmp_path):
    async with door(tmp_path, token=TOKEN, allowed_hosts=["readerd.test"]) as (site, reader):
        reader.place(ClassicCard("DB09746D"))
        await page.goto(f"http://readerd.test:{site.port}/")
        for token in ("wröng", "wrong", TOKEN):
            await expect(page.get_by_label("Token", exact=True)).to_be_focused()
            await page.keyboard.insert_text(token)
            await page.keyboard.press("Enter")
            if token != TOKEN:
                await expect(page.get_by_role("alert")).to_have_text("That is not the token.")
        await expect(page.locator("#login")).to_be_hidden()
        assert await page.evaluate("localStorage.length") == 0

        await page.reload()
        number = page.locator(".reader .number")
        await expect(number).to_have_text("DB09746D")
        for _ in ("timeline", "events", "sign out", "notation", "reader", "number"):
            await page.keyboard.press("Tab")
        await site.arrivals("AA", reader="gate")
        await expect(rows(page)).to_have_count(3)
        await expect(number).to_be_focused()
        assert await page.evaluate("navigator.clipboard") is None
        await page.keyboard.press("Enter")
        await expect(page.locator("#toast")).to_have_text("Copied DB09746D")
        assert await pasted(page) == "DB09746D"


async def test_notations_agree_with_python_and_with_published_figures(page, tmp_path):
    uids = ["1122334455", "41008F16EF", "E43AC9D2", "00000001", "FFFFFFFFFF", "7F", "0102"]
    uids += ["04A1B2C3D4E580", "E004015012345678", "FF" * 10]
    async with served(tmp_path) as site:
        await visit(page, site.url)
        numbers = await page.evaluate(
            """async (uids) => {
                const { NOTATIONS, toNotation } = await import("./dashboard/notations.js");
                const all = (uid) => NOTATIONS.map((name) => [name, toNotation(uid, name)]);
                return Object.fromEntries(uids.map((uid) => [uid, Object.fromEntries(all(uid))]));
            }""",
            [*uids, "12345"],
        )
    assert set(numbers.pop("12345").values()) == {None}
    assert numbers == {uid: {name: to_notation(uid, name) for name in NOTATIONS} for uid in uids}
    for uid, published in {
        "1122334455": "0573785173 051,17493 0073588229205 0585269781162 08080404121202021010",
        "41008F16EF": "0009377519 143,05871 0279182251759 0558361569527 08020000150106081507",
    }.items():
        names = ("dec10", "wiegand26", "ik2", "ik3", "zk")
        assert [numbers[uid][name] for name in names] == published.split()
    assert numbers["E43AC9D2"]["reversed_dec10"] == "3536403172"


async def test_the_printed_number_is_shown_copied_and_found(page, tmp_path):
    async with served(tmp_path) as site:
        await site.arrivals("41008F16EF", "1122334455")
        await site.arrivals("E43AC9D2", reader="gate")
        await visit(page, site.url)
        cards = page.locator("#events .number:first-child")
        for query, found in {
            "9377519": ["41008F16EF"],
            "51,17493": ["1122334455"],
            "143 5871": ["41008F16EF"],
            "e4:3a:c9:d2": ["E43AC9D2"],
            "0x1122": ["1122334455"],
            "3536403172": ["E43AC9D2"],
            "DOOR arrived": ["1122334455", "41008F16EF"],
            "gate 9377519": [],
        }.items():
            await page.fill("#search", query)
            await expect(cards).to_have_text(found)
        await expect(page.locator("#reach")).to_have_text("No event matches.")

        await page.select_option("#notation", "ik2")
        await page.reload()
        await expect(cards).to_have_text(["3829058002".zfill(13), "0073588229205", "0279182251759"])
        await page.get_by_role("button", name="41008F16EF").click()
        await expect(page.locator("#toast")).to_have_text("Copied 41008F16EF")
        assert await pasted(page) == "41008F16EF"


async def test_the_list_is_bounded_and_a_search_goes_back_through_the_journal(page, tmp_path):
    async with door(tmp_path) as (site, _):
        await site.arrivals("41008F16EF")
        await site.arrivals(*["AA"] * 6100)
        await visit(page, site.url)
        await expect(rows(page)).to_have_count(50)
        await expect(page.locator("#timeline-note")).to_contain_text("are not drawn")
        await page.evaluate("for (let n = 0; n < 25; n++) document.getElementById('older').click()")
        await expect(page.locator("#reach")).to_contain_text("Narrow the search")
        await expect(rows(page)).to_have_count(1000)

        await page.fill("#search", "0009377519")
        await expect(page.locator("#reach")).to_contain_text("0 matching events since")
        await page.keyboard.press("Enter")
        await expect(page.locator("#reach")).to_have_text("1 matching event, and none before.")
        await expect(rows(page)).to_contain_text(["41008F16EF"])


async def test_pause_holds_the_list(page, tmp_path):
    async with served(tmp_path) as site:
        await visit(page, site.url)
        await page.get_by_role("button", name="Pause").click()
        await site.arrivals("AA", "BB")
        await expect(page.locator("#pause")).to_have_text("Resume (2 new)")
        await expect(rows(page)).to_have_count(0)
        await page.click("#pause")
        await expect(rows(page)).to_contain_text(["BB", "AA"])


async def test_the_timeline_goes_by_the_daemons_clock(page, tmp_path):
    async with door(tmp_path) as (site, _):
        now = datetime.now(UTC)

        def ago(minutes):
            return now - timedelta(minutes=minutes)

        await site.store(
            site.tag_event("CC", "departed", time=ago(70), dwell=60),
            site.tag_event("AA", time=ago(45)),
            site.tag_event("BB", time=ago(40)),
            site.tag_event("AA", "departed", time=ago(30), dwell=899),
            site.tag_event("BB", "departed", time=ago(10), dwell=1799),
        )
        await page.clock.set_system_time(now + timedelta(days=400))
        await visit(page, site.url)
        await page.select_option("#span", label="Last hour")
        await expect(page.locator(".bar")).to_have_text(["AA", "BB"])
        track, first, second = [
            await one.bounding_box() for one in await page.locator(".track, .bar").all()
        ]
        assert (first["x"] - track["x"]) / track["width"] == pytest.approx(0.25, abs=0.02)
        assert first["width"] / track["width"] == pytest.approx(0.25, abs=0.01)
        assert second["y"] >= first["y"] + first["height"]
        await page.locator(".bar").first.click()
        await expect(rows(page)).to_have_text([re.compile("DepartedAA"), re.compile("ArrivedAA")])


async def test_text_stays_text_and_fits_a_phone(page, tmp_path):
    markup = "<img src=x onerror=alert(1)>" + "W" * 100
    readers = {"W" * 64: {"driver": "schlegel", "port": f"{tmp_path}/{markup}"}}
    async with served(tmp_path, readers) as site:
        stamp = site.engine.journal.stamp
        await site.store(
            site.tag_event(markup, reader=markup, product=markup, reason="constructor"),
            ReaderEvent(**stamp(), kind="offline", reader="__proto__", reason=markup),
            GapEvent(**stamp(), kind="unstored", count=3),
        )
        await page.set_viewport_size(PHONE)
        await visit(page, site.url)
        await expect(page.locator(".reader")).to_contain_text(markup)
        await expect(rows(page)).to_contain_text(
            ["3 events could not be stored", markup, f"{markup} · constructor"]
        )
        await expect(page.locator("main img")).to_have_count(0)
        assert await page.evaluate(FITS)


async def test_it_warns_while_the_journal_cannot_store(page, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "COMMIT_TIMEOUT", 0.01)
    async with served(tmp_path) as site:
        await visit(page, site.url)
        with closing(sqlite3.connect(tmp_path / "events.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            site.engine.journal.record(site.tag_event("AA"))
            await expect(page.get_by_role("alert")).to_contain_text("may not be stored")
            await expect(rows(page)).to_contain_text(["AA"])


async def test_200_readers_in_light_and_dark(page, tmp_path):
    async with SchlegelSimulator() as reader:
        readers = {"door": reader.settings()} | {
            f"station-{number}": reader.settings(port=f"{tmp_path}/tty{number}")
            for number in range(199)
        }
        async with served(tmp_path, readers) as site:
            await visit(page, site.url)
            await expect(page.locator("#summary")).to_contain_text("1 of 200 online")
            await expect(page.locator(".reader")).to_have_count(200)
            await expect(page.locator(".reader h3").last).to_have_text("door")
            await page.set_viewport_size(PHONE)
            assert await page.evaluate(FITS)
            await page.get_by_label("Find a reader").fill("N-198")
            await expect(page.locator(".reader h3, .lane .name")).to_have_text(["station-198"] * 2)
            body = page.locator("body")
            await expect(body).to_have_css("background-color", "rgb(244, 245, 248)")
            await page.emulate_media(color_scheme="dark")
            await expect(body).to_have_css("background-color", "rgb(15, 18, 24)")


async def test_a_browsers_own_event_source_resumes_without_having_seen_an_event(page, tmp_path):
    async with served(tmp_path) as site:
        await visit(page, site.url)
        await page.evaluate(
            """() => new Promise((opened) => {
                const source = new EventSource("v1/events");
                window.first = new Promise((got) => (source.onmessage = ({ data }) => got(data)));
                source.onopen = () => setTimeout(opened);
            })"""
        )
    async with served(tmp_path) as elsewhere:
        await elsewhere.arrivals("AA", kind="departed")
    async with served(tmp_path, listen=site.port):
        assert '"uid":"AA"' in await page.evaluate("window.first")
