"""Keeps the last good tag list in force, and follows the changes of its file."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TypeVar

from readerd.api.status import TagListStatus
from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list.file import Version, read_content, version_of
from readerd.core.arrivals.tag_list.last_good import LastGoodCopy
from readerd.core.arrivals.tag_list.parser import Parser
from readerd.core.arrivals.tag_list.table import Decision, TagTable
from readerd.core.journal import Journal
from readerd.errors import ConfigError
from readerd.log import get_logger
from readerd.worker import Worker

T = TypeVar("T")

POLL_INTERVAL = 0.25
_SLICE = 0.001
_NO_TAGS = TagTable()


class TagList:
    """Names tags and decides on their access. `open_tag_list` creates it."""

    def __init__(self, copy: LastGoodCopy | None) -> None:
        self._copy = copy
        self._settings: TagSettings | None = None
        self._table: TagTable | None = None
        self._reason: str | None = None
        self._worker = Worker("tag-list")
        self._following: asyncio.Task[None] | None = None

    def decide(
        self, uid: str, uid_kind: str, technology: str, allow: Collection[str] | None
    ) -> Decision:
        """Returns the tag's name and, unless `allow` is None, whether it has access today."""
        today = datetime.now(UTC).astimezone().date()
        return (self._table or _NO_TAGS).decide(uid, uid_kind, allow, today)

    def status(self) -> TagListStatus | None:
        """Returns the list's state, or None if none is configured."""
        if self._settings is None:
            return None
        state = "missing" if self._table is None else "stale" if self._reason else "ok"
        return TagListStatus(
            path=str(self._settings.file),
            state=state,
            reason=self._reason,
            count=len(self._table or ()),
        )

    async def reconfigure(self, settings: TagSettings | None) -> None:
        """Reads the list with these settings. A bad list raises nothing: `status` reports it."""
        self.close()
        self._settings = settings
        if settings is None:
            self._table = self._reason = None
            return
        version = await self._worker.run(partial(version_of, settings.file))
        await self._load(settings)
        self._following = asyncio.create_task(self._follow(settings, version), name="readerd:tags")

    def close(self) -> None:
        """Stops following the file."""
        if self._following:
            self._following.cancel()
        self._worker.stop()

    async def _follow(self, settings: TagSettings, loaded: Version) -> None:
        last = loaded
        while True:
            await asyncio.sleep(POLL_INTERVAL)
            version = await self._worker.run(partial(version_of, settings.file))
            if version == last != loaded:
                loaded = version
                await self._load(settings)
            last = version

    async def _load(self, settings: TagSettings) -> None:
        try:
            content = await self._worker.run(partial(read_content, settings.file))
            self._table, self._reason = await _parse(content, settings), None
        except ConfigError as error:
            self._reason = str(error)
            get_logger().error("the tag list cannot be used", cause=self._reason)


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
    tags = TagList(LastGoodCopy(Path(path)) if path else None)
    try:
        await tags.reconfigure(settings)
        yield tags
    finally:
        tags.close()
