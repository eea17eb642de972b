import asyncio
from functools import partial

import pytest

from readerd.links.stream import StreamLink
from tests.support.rigs import open_rig
from tests.support.waiting import until


@pytest.fixture
def rig(request, tmp_path):
    """`async with rig(card)` runs the family's reader with that card on it."""
    return partial(open_rig, *request.param, tmp_path)


@pytest.fixture
def time_out(monkeypatch):
    """Calling it makes the request in flight run into its deadline now."""
    request = StreamLink.request

    async def hurried(link, *arguments, **options):
        async def expire_when_held():
            await until(lambda: held_back)
            held_back.clear()
            link._expire(link._pending, may_extend=False)

        watcher = asyncio.create_task(expire_when_held())
        try:
            return await request(link, *arguments, **options)
        finally:
            if not watcher.cancel():
                watcher.result()  # an error here would leave the test to wait for real timeouts

    held_back = []
    monkeypatch.setattr(StreamLink, "request", hurried)
    return lambda: held_back.append(True)
