"""Makes docs/dashboard.png anew, in about a minute: python -m tests.service.http.screenshot

The page looks best with the font Inter installed (Debian: fonts-inter).
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from readerd.testing.demo_readers import demo_readers
from tests.support.browser import chromium
from tests.support.http import served
from tests.support.waiting import until

PICTURE = Path(__file__).parents[3] / "docs/dashboard.png"
NAMES = {
    "schlegel": "front-door",
    "parsec": "gate",
    "easyident": "time-clock",
    "balluff": "pallet-line",
}


async def take(picture, folder):
    async with demo_readers(NAMES) as simulators, chromium() as browser:
        readers = {name: simulators[family].settings() for family, name in NAMES.items()}
        async with served(folder, readers) as site:
            page = await browser.new_page(viewport={"width": 1280, "height": 840}, locale="en-GB")
            await page.goto(site.url)
            # A minute fills the timeline, and an outage shows how one looks.
            await asyncio.sleep(20)
            await simulators["parsec"].unplug()
            await asyncio.sleep(6)
            await simulators["parsec"].plug()
            await asyncio.sleep(34)

            async def is_lively():
                return await page.locator(".occupied").count() >= 2

            await until(is_lively)
            await page.screenshot(path=picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(take(sys.argv[1] if sys.argv[1:] else PICTURE, Path(scratch)))
