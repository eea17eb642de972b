"""Starts and stops the webhooks, and follows reloads."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

import anyio

from readerd.core.engine import Engine
from readerd.service.webhooks.cursor import StoredCursor
from readerd.worker import run_alone

if TYPE_CHECKING:
    from readerd.service.webhooks.webhook import Webhook


class Webhooks:
    """Keeps one `Webhook` running for each that is configured."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._running: dict[str, tuple[Webhook, ExitStack]] = {}
        self._changed = asyncio.Event()

    def start_missing(self) -> None:
        """Starts the configured webhooks that are not running."""
        for name in self._engine.config.webhooks:
            if name not in self._running:
                self._start(name, self._engine.journal.cursor)

    def note_reload(self) -> None:
        """Stores the cursors of new webhooks now, so that they miss nothing while they start."""
        journal = self._engine.journal
        for name, settings in self._engine.config.webhooks.items():
            stored = StoredCursor(journal, name)
            if name not in self._running and settings.max_age is None:
                stored.save(stored.load() or journal.cursor)
        self._changed.set()

    async def follow_reloads(self) -> None:
        """Applies each reload, until cancelled. An unchanged webhook is not interrupted."""
        while True:
            await self._changed.wait()
            if self._engine.config.webhooks:
                # Importing aiohttp on the event loop would stall the readers.
                await run_alone("import", partial(import_module, f"{__package__}.webhook"))
            self._changed.clear()
            self.start_missing()
            wanted = self._engine.config.webhooks
            async with asyncio.TaskGroup() as group:
                for name, (webhook, _) in self._running.items():
                    if wanted.get(name) != webhook.settings:
                        group.create_task(self._replace(name))

    async def stop(self) -> None:
        """Stops all webhooks at the same time, so that their timeouts do not add up."""
        await asyncio.gather(*map(self._stop, self._running))

    def _start(self, name: str, since: str) -> None:
        # Import it late: a daemon without webhooks needs no aiohttp.
        from readerd.service.webhooks.webhook import Webhook

        journal, settings = self._engine.journal, self._engine.config.webhooks[name]
        if settings.max_age is None:
            since = StoredCursor(journal, name).load() or since
        webhook, registration = Webhook(name, settings, journal, since), ExitStack()
        registration.enter_context(self._engine.outputs.register(webhook))
        self._running[name] = webhook, registration

    async def _stop(self, name: str) -> str:
        """Returns the cursor at which the webhook stopped."""
        webhook, registration = self._running[name]
        await webhook.stop()
        registration.close()
        del self._running[name]
        return webhook.cursor

    async def _replace(self, name: str) -> None:
        cursor = await self._stop(name)
        if name in self._engine.config.webhooks:
            self._start(name, cursor)


@asynccontextmanager
async def serve(engine: Engine) -> AsyncIterator[None]:
    """Delivers for the length of the block. It does not wait for any endpoint."""
    webhooks = Webhooks(engine)
    webhooks.start_missing()
    engine.on_reconfigure.append(webhooks.note_reload)
    following = asyncio.create_task(webhooks.follow_reloads(), name="readerd:webhooks")
    try:
        yield
    finally:
        engine.on_reconfigure.remove(webhooks.note_reload)
        following.cancel()
        with anyio.CancelScope(shield=True):
            await asyncio.wait([following])
            await webhooks.stop()
