"""Changes the tag list's file, for `readerd tags`. Everything here blocks."""

import fcntl
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list import cells, edits
from readerd.core.arrivals.tag_list.file import read_content, replace_file, version_of
from readerd.core.arrivals.tag_list.parser import parse
from readerd.core.arrivals.tag_list.table import ListedTag, TagTable
from readerd.errors import ConfigError, UsageError

LOCK_TIMEOUT = 30.0


class Editor:
    """Edits one list atomically.

    Its methods raise `ConfigError` if the list is bad, `UsageError` if the change is refused, and
    `OSError`. The file is then as it was.
    """

    def __init__(self, settings: TagSettings, *, may_create: bool = False) -> None:
        self._notation, self._source = settings.notation, str(settings.file)
        self._path = Path(os.path.realpath(settings.file))
        self._may_create = may_create

    def check(self, texts: Mapping[str, str]) -> None:
        """Checks that the list is valid, is writable and can encode the texts."""
        self._check_writable()
        content = self._read()
        self._parse(content)
        edits.with_row(content, _as_cells(texts))

    def add(self, key: str, texts: Mapping[str, str]) -> None:
        """Adds a tag. `key` is its uid in the list's notation, and `texts` are by column."""
        with self._editing() as (content, table, save):
            if listed := table.find(key):
                owner = f", as {listed.name!r}" if listed.name else ""
                raise UsageError(f"{key} is already in row {listed.row} of {self._source}{owner}")
            row = {"uid": cells.write_uid(key, self._notation), **_as_cells(texts)}
            save(edits.with_row(content, row))

    def remove(self, choose: Callable[[TagTable], list[ListedTag]]) -> list[ListedTag]:
        """Removes the tags that `choose` picks from the list, and returns them."""
        with self._editing() as (content, table, save):
            chosen = choose(table)
            save(edits.without_rows(content, {tag.row for tag in chosen}))
            return chosen

    @contextmanager
    def _editing(self) -> Iterator[tuple[bytes, TagTable, Callable[[bytes], None]]]:
        self._check_writable()
        with _locked(self._path.parent):
            version, content = version_of(self._path), self._read()

            def save(changed: bytes) -> None:
                self._parse(changed)
                if version_of(self._path) != version:
                    raise UsageError(f"another program has just changed {self._source}; try again")
                replace_file(self._path, changed, None if self._path.exists() else 0o666)

            yield content, self._parse(content), save

    def _check_writable(self) -> None:
        for place in (self._path, self._path.parent):
            if place.exists() and not os.access(place, os.W_OK):
                raise UsageError(f"this user may not write to {place}")

    def _read(self) -> bytes:
        if self._path.exists():
            return read_content(self._path)
        if not self._may_create:
            raise ConfigError(f"{self._source} does not exist; `tags add` with -c creates it")
        return edits.NEW_LIST

    def _parse(self, content: bytes) -> TagTable:
        return parse(content, self._notation, self._source)


def _as_cells(texts: Mapping[str, str]) -> dict[str, str]:
    return {column: cells.write_text(text) for column, text in texts.items()}


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keeps other editors out. It locks the folder, because each edit replaces the file."""
    descriptor, deadline = os.open(folder, os.O_RDONLY), time.monotonic() + LOCK_TIMEOUT
    try:
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise UsageError(f"another program keeps {folder} locked") from None
                time.sleep(0.02)
        yield
    finally:
        os.close(descriptor)
