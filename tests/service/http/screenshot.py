"""Makes docs/dashboard.png anew, in about a minute: python -m tests.service.http.screenshot

The page looks best with the font Inter installed (Debian: fonts-inter).
"""

import asyncio
import sys
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

from readerd.testing.demo_readers import demo_readers
from tests.support.browser import chromium
from tests.support.endpoint import endpoint
from tests.support.http import COMMAND_TOKEN, served
from tests.support.waiting import until

PICTURE = Path(__file__).parents[3] / "docs/dashboard.png"
READERS = {
    "schlegel": ("door", {"label": "Front door", "allow": ["staff"]}),
    "parsec": ("gate", {"label": "Yard gate", "allow": ["everyone"]}),
    "easyident": ("clock", {"label": "Time clock"}),
    "balluff": ("pallets", {"label": "Pallet line"}),
}
TAGS = """uid,name,groups
DB09746D,Anna Meier,staff
DB09746E,Visitor 2,
DB09746F,Jonas Weber,staff
DB097470,Priya Nair,staff
E43AC9D2,Forklift 1,
E43AC9D3,Forklift 2,
E43AC9D4,Delivery van,
E43AC9D5,Forklift 3,
0002EF3D,Marta Kowalska,staff
0002EF3E,Tom Okafor,staff
0002EF3F,Lena Fischer,staff
0002EF40,Luis Ortega,staff
"""


@asynccontextmanager
async def example_site(folder):
    """Yields a site with names, decisions, a switch and a webhook, and its simulators."""
    (folder / "staff.csv").write_text(TAGS)
    async with demo_readers(READERS) as simulators, endpoint() as peer:
        readers = {name: simulators[one].settings(**more) for one, (name, more) in READERS.items()}
        relay = {"on_url": f"{peer.url}/on", "off_url": f"{peer.url}/off"}
        sections = {
            "tags": str(folder / "staff.csv"),
            "switches": {"lock": {"reader": "door", "pulse": "1s", "http": relay}},
            "webhooks": {"payroll": {"url": f"{peer.url}/punch", "readers": ["clock"]}},
        }
        async with served(folder, readers, sections, command_token=COMMAND_TOKEN) as site:
            yield site, simulators


async def take(picture, folder):
    async with chromium() as browser, example_site(folder) as (site, simulators):
        page = await browser.new_page(viewport={"width": 1280, "height": 960}, locale="en-GB")
        await page.goto(site.url)
        # A minute fills the timeline, and an outage shows how one looks.
        await asyncio.sleep(20)
        await simulators["parsec"].unplug()
        await asyncio.sleep(6)
        await simulators["parsec"].plug()
        await asyncio.sleep(34)

        async def is_lively():
            return await page.locator(".reader [data-kind=granted]").count() and (
                await page.locator(".occupied").count() >= 2
            )

        await until(is_lively)
        await page.screenshot(path=picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(take(sys.argv[1] if sys.argv[1:] else PICTURE, Path(scratch)))
