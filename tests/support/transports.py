"""The same hub, in this process or behind a socket."""

from contextlib import asynccontextmanager

from readerd.api.hub import Hub
from readerd.client import connect
from readerd.config.load import load_config
from readerd.core.engine import open_engine
from readerd.service.socket import serve

TRANSPORTS = ("in-process", "socket")


@asynccontextmanager
async def served(config, tmp_path):
    """An engine with a socket at `engine.config.socket`. Its journal is in memory by default."""
    settings = load_config({"socket": str(tmp_path / "s.sock"), **config})
    async with open_engine(settings) as engine, serve(engine):
        engine.start_readers()
        yield engine


@asynccontextmanager
async def hub_over(transport, config, tmp_path):
    """The readers may be online by the time it is given: subscribe with `since=0`."""
    assert transport in TRANSPORTS
    if transport == "socket":
        async with served(config, tmp_path) as engine, connect(engine.config.socket) as hub:
            yield hub
    else:
        async with open_engine(load_config(config)) as engine:
            engine.start_readers()
            yield Hub(engine)
