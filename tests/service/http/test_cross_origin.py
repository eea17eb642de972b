"""Pages from another origin, in headless Chromium."""

from aiohttp import web

from readerd.testing import ClassicCard
from tests.support.browser import chromium
from tests.support.endpoint import endpoint
from tests.support.http import COMMAND_TOKEN, TOKEN, served, served_door
from tests.support.waiting import until

FETCH = """async ([url, options]) => {
  try { return (await fetch(url, options)).status; } catch { return "blocked"; }
}"""
FOLLOW = """async ([url, headers]) => {
  const body = (await fetch(url, {headers})).body.pipeThrough(new TextDecoderStream());
  let text = "";
  for await (const piece of body) {
    const line = (text += piece).match(/^data: (.*)\\n/m);
    if (line) return JSON.parse(line[1]).name;
  }
}"""
EVENT_SOURCE = """(url) => new Promise((resolve, reject) => Object.assign(new EventSource(url), {
  onmessage: (message) => resolve(JSON.parse(message.data).kind), onerror: reject,
}))"""


async def page_of_its_own(_):
    return web.Response(text="<!doctype html><title>Kiosk</title>", content_type="text/html")


async def test_a_listed_page_reads_and_only_the_dashboard_commands(tmp_path, reader):
    reading = {"authorization": f"Bearer {TOKEN}"}
    headers = {"authorization": f"Bearer {COMMAND_TOKEN}", "content-type": "application/json"}
    command = {"method": "POST", "headers": headers, "body": "{}"}
    async with endpoint() as kiosk, endpoint() as other, chromium() as browser:
        kiosk.answer = other.answer = page_of_its_own
        page = await browser.new_page()
        http = {"allowed_origins": [kiosk.url], "allowed_hosts": ["readerd.test"]}
        async with served_door(tmp_path, reader, token=TOKEN, **http) as door:
            url, pulse = door.site.url, "v1/switches/lock/pulse"
            for origin, readable in ((other.url, "blocked"), (kiosk.url, 200)):
                await page.goto(origin)
                status = await page.evaluate(FETCH, [f"{url}v1/readers", {"headers": reading}])
                assert status == readable
                assert await page.evaluate(FETCH, [url + pulse, command]) == "blocked"
                await page.evaluate(FETCH, [url + pulse, command | {"mode": "no-cors"}])
            assert await page.evaluate(FETCH, [f"{url}v1/readers", {}]) == 401
            assert door.pulses == 0

            # Beyond loopback, as under this name, Chromium sends no Sec-Fetch-Site.
            for dashboard in (url, url.replace("127.0.0.1", "readerd.test")):
                await page.goto(dashboard)
                assert await page.evaluate(FETCH, [pulse, command]) == 204
            assert door.pulses

            await page.goto(kiosk.url)
            resuming = reading | {"last-event-id": door.site.cursor}
            reader.place(ClassicCard("DB09746D"))
            await until(lambda: door.site.engine.reader_status("door").tags)
            stream = f"{url}v1/events?kinds=arrived"
            assert await page.evaluate(FOLLOW, [stream, resuming]) == "Anna"

        async with served(tmp_path, **http) as site:
            stream = f"{site.url}v1/events?since=0&kinds=arrived"
            assert await page.evaluate(EVENT_SOURCE, stream) == "arrived"
