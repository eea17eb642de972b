"""An engine with its MQTT output, in the test's own process, for the node "line-3"."""

from contextlib import asynccontextmanager

from readerd.config.load import load_config
from readerd.core.engine import open_engine
from readerd.service.mqtt import serve
from tests.support.waiting import until

STATUS, GAP, EVENT, SCAN, STATE = (
    f"readerd/line-3/{leaf}" for leaf in ("status", "gap", "door/event", "door/scan", "door/state")
)


def configured(url, readers=None, journal=None, **mqtt):
    """Without `readers` none runs, and the test records the events itself."""
    missing = {"door": {"driver": "schlegel", "port": "/dev/null/missing"}}
    settings = {"readers": readers or missing, "journal": journal or {}}
    return load_config({"node": "line-3", "mqtt": {"url": url, **mqtt}, **settings})


@asynccontextmanager
async def publishing(url, readers=None, journal=None, **mqtt):
    async with open_engine(configured(url, readers, journal, **mqtt)) as engine, serve(engine):
        if readers:
            engine.start_readers()
        else:
            engine.readers_started.set()
        try:
            yield engine
        finally:
            await engine.stop_readers()


async def connection_is(engine, up):
    await until(lambda: (engine.outputs.status("mqtt").state == "ok") == up)


async def drained(engine, seq):
    backlog, status = lambda: engine.outputs.status("mqtt").backlog, engine.journal.status
    await until(lambda: status().last_seq >= seq and backlog() == 0)


def once_each(messages):
    """The events, as a consumer has them that drops repeats."""
    return list({event["id"]: event for event in (one.json for one in messages)}.values())
