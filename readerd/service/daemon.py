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
from readerd.rpc.paths import daemon_journal, daemon_socket
from readerd.service.socket import serve

# Each is a section of the configuration, an extra, and a package here with `serve(engine)`.
_OUTPUTS = ("mqtt", "http")


def with_default_paths(config: Config) -> Config:
    journal = config.journal.model_copy(update={"path": config.journal.path or daemon_journal()})
    return config.model_copy(
        update={"socket": config.socket or daemon_socket(), "journal": journal}
    )


@asynccontextmanager
async def serving(config: Config) -> AsyncIterator[Engine]:
    """The daemon with its outputs. The readers run from the caller's next `await` on."""
    # The socket closes after the journal, whose end tells subscribers that they have had all.
    async with (
        AsyncExitStack() as last,
        open_engine(with_default_paths(config)) as engine,
        AsyncExitStack() as outputs,
    ):
        await last.enter_async_context(serve(engine))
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
