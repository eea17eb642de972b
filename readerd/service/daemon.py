"""The daemon's life, from start to signal."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from importlib import import_module
from pathlib import Path

import anyio

from readerd.config.load import load_config
from readerd.config.model import Config
from readerd.core.engine import Engine, open_engine
from readerd.diagnosis.offline_reason import Explainer
from readerd.log import get_logger
from readerd.rpc.paths import daemon_journal, daemon_socket
from readerd.service.printing import printing
from readerd.service.reloading import reload
from readerd.service.socket import serve
from readerd.service.systemd import Notifier, inherited_socket

# Each is a section of the configuration, an extra, and a package here with `serve(engine)`.
_OUTPUTS = ("mqtt", "http")


@asynccontextmanager
async def serving(config: Config, inherited: socket.socket | None = None) -> AsyncIterator[Engine]:
    """The daemon with its outputs. The readers run from the caller's next `await` on."""
    # The socket closes after the journal, whose end tells subscribers that they have had all.
    async with (
        AsyncExitStack() as last,
        open_engine(with_default_paths(config), Explainer().explain) as engine,
        _side_by_side(len(_OUTPUTS)) as stacks,
    ):
        server = await last.enter_async_context(serve(engine, inherited))
        last.enter_context(engine.outputs.register(server))
        for name, stack in zip(_OUTPUTS, stacks, strict=True):
            if getattr(config, name) is not None:
                output = import_module(f"readerd.service.{name}")
                await stack.enter_async_context(output.serve(engine))
        engine.start_readers()
        try:
            yield engine
        finally:
            server.stop_accepting()
            # Before the outputs close, so that they still carry the last departures.
            with anyio.CancelScope(shield=True):
                await engine.stop_readers()


@asynccontextmanager
async def _side_by_side(count: int) -> AsyncIterator[list[AsyncExitStack]]:
    """They close at the same time, so that their waits for stalled peers do not add up."""
    stacks = [AsyncExitStack() for _ in range(count)]
    try:
        yield stacks
    finally:
        with anyio.CancelScope(shield=True):
            await asyncio.gather(*(stack.aclose() for stack in stacks))


class Daemon:
    """`readerd run`. Making one reads the configuration."""

    def __init__(self, path: Path) -> None:
        self._inherited = inherited_socket()
        self._notifier = Notifier()
        self._path = path
        self._config = load_config(path)
        self._reload_failed = False
        self._starting: anyio.CancelScope | None = None
        self._stop = asyncio.Event()
        self._reload = asyncio.Event()

    def stop(self) -> None:
        if self._starting:  # opening the journal can take long
            self._starting.cancel()
        self._stop.set()

    def reload(self) -> None:
        self._reload.set()

    async def run(self, *, print_events: bool) -> None:
        """Until `stop`, or until nobody reads the printed events any more."""
        with anyio.CancelScope() as self._starting:
            async with AsyncExitStack() as last, serving(self._config, self._inherited) as engine:
                self._starting = None
                if print_events:
                    await last.enter_async_context(printing(engine, self.stop))
                self._announce(engine)
                await self._attend(engine)
                self._notifier.stopping()
                get_logger().info("stopping")

    async def _attend(self, engine: Engine) -> None:
        async with asyncio.TaskGroup() as group:
            informing = group.create_task(
                self._notifier.keep_informed(lambda: self._status(engine))
            )
            reloading = group.create_task(self._follow_reloads(engine))
            await self._stop.wait()
            informing.cancel()
            reloading.cancel()

    def _announce(self, engine: Engine) -> None:
        log, config, listener = get_logger(), self._config, engine.outputs.status("socket")
        address = listener and listener.address
        if self._inherited and (config.socket_group or str(config.socket or address) != address):
            log.warning("socket and socket_group are ignored: the socket unit decides")
        log.info("serving", node=config.node, socket=address, journal=engine.config.journal.path)
        self._notifier.ready(self._status(engine))

    async def _follow_reloads(self, engine: Engine) -> None:
        while True:
            await self._reload.wait()
            self._reload.clear()
            self._notifier.reloading()
            self._reload_failed = not await reload(
                engine, lambda: with_default_paths(load_config(self._path))
            )
            # Also after a bad file: systemd would wait for it, and then kill the daemon.
            self._notifier.ready(self._status(engine))

    def _status(self, engine: Engine) -> str:
        states = [engine.reader_status(name).state for name in engine.reader_names]
        remarks = [f"{states.count('online')} of {len(states)} readers online"]
        if (journal := engine.journal.status().state) != "ok":
            remarks.append(f"the journal is {journal}")
        if self._reload_failed:
            remarks.append("the last reload failed")
        return "; ".join(remarks)


def with_default_paths(config: Config) -> Config:
    journal = config.journal.model_copy(update={"path": config.journal.path or daemon_journal()})
    paths = {"socket": config.socket or daemon_socket(), "journal": journal}
    return config.model_copy(update=paths)
