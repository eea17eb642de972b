"""The daemon's life, from start to signal."""

import asyncio
import signal
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from importlib import import_module

import anyio

from readerd.api.hub import Subscription
from readerd.api.queries import Filter
from readerd.config.model import Config
from readerd.core.engine import Engine, open_engine

# Each is a section of the configuration, an extra, and a package here with `serve(engine)`.
_OUTPUTS = ("mqtt", "http")


@asynccontextmanager
async def serving(config: Config) -> AsyncIterator[Engine]:
    """The daemon with its outputs. The readers run from the caller's next `await` on."""
    async with open_engine(config) as engine, AsyncExitStack() as outputs:
        for name in _OUTPUTS:
            if getattr(config, name) is not None:
                output = import_module(f"readerd.service.{name}")
                await outputs.enter_async_context(output.serve(engine))
        engine.start_readers()
        try:
            yield engine
        finally:
            # Before the outputs close, so that they still carry the last departures.
            with anyio.CancelScope(shield=True):
                await engine.stop_readers()


async def run(config: Config, *, print_events: bool) -> None:
    async with AsyncExitStack() as printing:
        with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
            async with serving(config) as engine:
                if print_events:
                    events = await printing.enter_async_context(engine.subscribe(Filter()))
                    printer = asyncio.create_task(_print(events))
                    printing.push_async_callback(asyncio.wait, [printer])
                await anext(signals)


async def _print(events: Subscription) -> None:
    async for event in events:
        print(event.model_dump_json(), flush=True)
