import pytest
import pytest_asyncio

from readerd.core.journal import recorder
from readerd.testing import SchlegelSimulator
from tests.support.browser import chromium
from tests.support.http import COMMAND_TOKEN, TOKEN, served
from tests.support.waiting import PATIENCE


@pytest.fixture(autouse=True)
def _patient_journal(monkeypatch):
    """On a busy machine, events would go out before they are stored, and have no cursor."""
    monkeypatch.setattr(recorder, "COMMIT_TIMEOUT", PATIENCE)


@pytest.fixture
async def reader():
    async with SchlegelSimulator() as simulator:
        yield simulator


@pytest.fixture
async def site(tmp_path, reader):
    """Its reader, "door", is online, and its journal holds that one event."""
    async with served(tmp_path, {"door": reader.settings(mode="both")}) as running:
        yield running


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as started:
        yield started


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    """Fails on a script error, on anything the policy blocks, and on requests to elsewhere."""
    faults, urls = [], []
    context = await browser.new_context(locale="en-GB", timezone_id="UTC")
    tab = await context.new_page()
    tab.on("pageerror", faults.append)
    tab.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
    tab.on("request", lambda request: urls.append(request.url))
    yield tab
    await context.close()
    assert faults == []
    assert len({url.split("/")[2] for url in urls}) == 1
    assert not [url for url in urls if TOKEN in url or COMMAND_TOKEN in url]
