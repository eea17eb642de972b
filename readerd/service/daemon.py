"""The daemon: starts the engine and the outputs, handles reloads, and stops them in order."""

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
from readerd.service.switches import STOP_TIMEOUT_WHILE_ON
from readerd.service.switches import serve as serve_switches
from readerd.service.systemd import Notifier, inherited_socket

# Each is a section of the configuration, and a package here with `serve(engine)`.
_OUTPUTS = ("mqtt", "http", "webhooks")


@asynccontextmanager
async def serving(config: Config, inherited: socket.socket | None = None) -> AsyncIterator[Engine]:
    """Runs the engine with its outputs. The readers start at the caller's next `await`."""
    # Close the socket after the journal, so that subscribers get every event first.
    async with (
        AsyncExitStack() as last,
        open_engine(with_default_paths(config), Explainer().explain) as engine,
        _closing_concurrently(len(_OUTPUTS)) as stacks,
    ):
        server = await last.enter_async_context(serve(engine, inherited))
        last.enter_context(engine.outputs.register(server))
        for name, stack in zip(_OUTPUTS, stacks, strict=True):
            if getattr(config, name) is not None:
                output = import_module(f"readerd.service.{name}")
                await stack.enter_async_context(output.serve(engine))
        switches = AsyncExitStack()
        if config.switches:
            await switches.enter_async_context(serve_switches(engine))
        engine.start_readers()
        try:
            yield engine
        finally:
            server.stop_accepting()
            # Stop the readers before the outputs, which must still deliver the last departures.
            with anyio.CancelScope(shield=True):
                await switches.aclose()  # their "off" may need a reader or the broker
                await engine.stop_readers()


@asynccontextmanager
async def _closing_concurrently(count: int) -> AsyncIterator[list[AsyncExitStack]]:
    """Yields exit stacks that close concurrently, so that their timeouts do not add up."""
    stacks = [AsyncExitStack() for _ in range(count)]
    try:
        yield stacks
    finally:
        with anyio.CancelScope(shield=True):
            await asyncio.gather(*(stack.aclose() for stack in stacks))


class Daemon:
    """The process behind `readerd run`. The constructor reads the configuration."""

    def __init__(self, path: Path) -> None:
        self._inherited = inherited_socket()
        self._notifier = Notifier()
        self._path = path
        self._config = load_config(path)
        self._reload_failed = False
        self._starting: anyio.CancelScope | None = None
        self._stop = asyncio.Event()
        self._reload = asyncio.Event()

    @property
    def switch_off_time(self) -> float:
        """The seconds by which turning the switches off can lengthen a stop."""
        return STOP_TIMEOUT_WHILE_ON if self._config.switches else 0

    def stop(self) -> None:
        """Makes `run` return. It also cancels a start that is in progress."""
        if self._starting:  # opening the journal can take long
            self._starting.cancel()
        self._stop.set()

    def reload(self) -> None:
        """Has the configuration file read again."""
        self._reload.set()

    async def run(self, *, print_events: bool) -> None:
        """Serves until `stop`, or with `print_events` until stdout is closed."""
        with anyio.CancelScope() as self._starting:
            async with AsyncExitStack() as last, serving(self._config, self._inherited) as engine:
                self._starting = None
                if print_events:
                    await last.enter_async_context(printing(engine, self.stop))
                self._announce(engine)
                await self._run_until_stopped(engine)
                self._notifier.stopping()
                get_logger().info("stopping")

    async def _run_until_stopped(self, engine: Engine) -> None:
        async with asyncio.TaskGroup() as group:
            notifying = group.create_task(self._notifier.send_updates(lambda: self._status(engine)))
            reloading = group.create_task(self._follow_reloads(engine))
            await self._stop.wait()
            notifying.cancel()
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
            # Report READY after a bad file too. Otherwise systemd would kill the daemon.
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
    """Returns the configuration with the daemon's default socket and journal filled in."""
    journal = config.journal.model_copy(update={"path": config.journal.path or daemon_journal()})
    paths = {"socket": config.socket or daemon_socket(), "journal": journal}
    return config.model_copy(update=paths)
