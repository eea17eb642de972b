"""What the dashboard's tests share."""

from contextlib import asynccontextmanager

from playwright.async_api import expect

from readerd.testing import SchlegelSimulator
from tests.support.http import served
from tests.support.waiting import PATIENCE

expect.set_options(timeout=1000 * PATIENCE)

PHONE = {"width": 360, "height": 740}
FITS = "document.documentElement.scrollWidth <= innerWidth"


@asynccontextmanager
async def door(folder, **http):
    async with (
        SchlegelSimulator() as reader,
        served(folder, {"door": reader.settings(mode="both")}, **http) as site,
    ):
        yield site, reader


async def visit(page, url):
    await page.goto(url)
    await expect(page.locator("#link")).to_have_text("Live")


def rows(page):
    return page.locator("#events tr")
