"""Keeps the last good tag list in force, and follows the changes of its file."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from time import monotonic

import anyio

from readerd.api.status import TagListStatus
from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list.last_good import LastGoodCopy
from readerd.core.arrivals.tag_list.parser import Parser
from readerd.core.arrivals.tag_list.saves import Saves
from readerd.core.arrivals.tag_list.table import Decision, TagTable
from readerd.core.journal import Journal
from readerd.errors import ConfigError
from readerd.log import get_logger

POLL_INTERVAL = 0.25
START_TIMEOUT = 15.0
_SLICE = 0.0005
_NO_TAGS = TagTable()


class TagList:
    """Names tags and decides on their access. `open_tag_list` creates it."""

    def __init__(self, copy: LastGoodCopy) -> None:
        self._copy = copy
        self._settings: TagSettings | None = None
        self._table: TagTable | None = None
        self._reason: str | None = None
        self._following: asyncio.Task[None] | None = None

    def decide(self, uid: str, uid_kind: str, allow: Collection[str] | None) -> Decision:
        """Returns the tag's name and, unless `allow` is None, whether it has access today."""
        today = datetime.now(UTC).astimezone().date()
        return (self._table or _NO_TAGS).decide(uid, uid_kind, allow, today)

    def status(self) -> TagListStatus | None:
        """Returns the list's state, or None if none is configured."""
        if self._settings is None:
            return None
        return TagListStatus(
            path=str(self._settings.file),
            notation=self._settings.notation,
            state="missing" if self._table is None else "stale" if self._reason else "ok",
            reason=self._reason,
            count=len(self._table or ()),
        )

    async def reconfigure(self, settings: TagSettings | None) -> None:
        """Follows this list from now on, and waits for the first attempt to read it.

        A bad list raises nothing: the last good one stays in force, and `status` says so.
        """
        if settings is not None and settings == self._settings:
            return
        if self._following:
            self._following.cancel()
        self._settings = settings
        if settings is None:
            self._table = self._reason = None
            self._copy.discard()
            return
        self._reason = f"{settings.file}: it has not been read yet"
        tried = asyncio.Event()
        self._following = asyncio.create_task(self._follow(settings, tried), name="readerd:tags")
        with anyio.move_on_after(START_TIMEOUT):
            await tried.wait()

    async def close(self) -> None:
        """Stops following the file, and waits a short time for the copy to be stored."""
        if self._following:
            self._following.cancel()
            await asyncio.wait([self._following])
        await self._copy.close()

    async def _follow(self, settings: TagSettings, tried: asyncio.Event) -> None:
        kept = await self._copy.load(settings) if self._table is None else None
        saves = Saves(settings.file, read_at_once=self._table is None and kept is None)
        try:
            while True:
                try:
                    if (content := await saves.poll()) is not None:
                        await self._put_in_force(content, settings)
                        kept = None
                        tried.set()
                except Exception as error:  # if this task ended, no revocation would take effect
                    if kept is not None:
                        with suppress(ConfigError):
                            self._table = await _parse(kept, settings)
                        kept = None
                    self._report(error)
                    tried.set()
                await asyncio.sleep(POLL_INTERVAL)
        finally:
            saves.close()

    async def _put_in_force(self, content: bytes, settings: TagSettings) -> None:
        self._table, self._reason = await _parse(content, settings), None
        self._copy.keep(settings, content)
        get_logger().info("the tag list is in force", path=settings.file, tags=len(self._table))
        for warning in self._table.warnings:
            get_logger().warning("check the tag list", cause=warning)

    def _report(self, error: Exception) -> None:
        bug = None if isinstance(error, ConfigError) else error
        reason = f"a bug in readerd: {type(bug).__name__}" if bug else str(error)
        if reason != self._reason:
            self._reason = reason
            effect = (
                "every tag is unknown"
                if self._table is None
                else "the last good one stays in force, so a revocation may be waiting"
            )
            get_logger().error(f"the tag list cannot be used; {effect}", cause=reason, exc_info=bug)


async def _parse(content: bytes, settings: TagSettings) -> TagTable:
    """Parses on the event loop, in slices. A thread would hold the GIL for 5 ms at a time."""
    parser = Parser(content, settings.notation, str(settings.file))
    pause_at = monotonic() + _SLICE
    for _ in parser.steps():
        if monotonic() > pause_at:
            await asyncio.sleep(0)
            pause_at = monotonic() + _SLICE
    return parser.table


@asynccontextmanager
async def open_tag_list(settings: TagSettings | None, journal: Journal) -> AsyncIterator[TagList]:
    """Loads the list and follows its file until exit. A bad list raises nothing."""
    path = journal.status().path
    tags = TagList(LastGoodCopy(Path(path) if path else None))
    try:
        await tags.reconfigure(settings)
        yield tags
    finally:
        with anyio.CancelScope(shield=True):
            await tags.close()
