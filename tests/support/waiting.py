"""Waiting on conditions. The bounds are generous: they only end a test that has failed."""

import asyncio
import inspect

PATIENCE = 30


async def until(condition, timeout=PATIENCE):
    """Returns the first true result of `condition`, which may be a coroutine function."""
    async with asyncio.timeout(timeout):
        while True:
            result = condition()
            if inspect.isawaitable(result):
                result = await result
            if result:
                return result
            await asyncio.sleep(0.005)


async def next_event(events):
    async with asyncio.timeout(PATIENCE):
        return await anext(events)


def brief(event):
    """An event, as a model or as JSON, in a line such as "departed DB09746D timeout"."""
    data = _fields(event)
    if data["type"] != "tag":
        return data["kind"]
    return " ".join(filter(None, [data["kind"], data["uid"], data["reason"]]))


async def expect(events, *lines):
    """The next events are exactly these. Returns them."""
    seen = []
    for line in lines:
        seen.append(await next_event(events))
        assert brief(seen[-1]) == line, seen[-1]
    return seen


async def skip_to(events, kind, **fields):
    """Returns the next event of this kind that has these fields, and drops those before it."""
    wanted = {"kind": kind, **fields}.items()
    async with asyncio.timeout(PATIENCE):
        while not wanted <= _fields(event := await anext(events)).items():
            pass
    return event


def _fields(event):
    return event if isinstance(event, dict) else event.model_dump()
