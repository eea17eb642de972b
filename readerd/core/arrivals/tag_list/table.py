"""The tags of one valid list, and the decision about an arrival. No I/O and no clock."""

from collections.abc import Collection, Iterator
from datetime import date
from typing import NamedTuple

from readerd.api.queries import fold_name
from readerd.core.arrivals.tag_list.cells import key_of

EVERYONE = "everyone"


class Decision(NamedTuple):
    """The fields `name`, `access` and `denial` of an arrival."""

    name: str | None
    access: str | None
    denial: str | None


class Rights(NamedTuple):
    """A tag's folded groups, and its first and last valid day."""

    groups: frozenset[str]
    valid_from: date | None
    valid_until: date | None

    def denial(self, allow: Collection[str], today: date) -> str | None:
        """Returns why a reader that allows these groups denies the tag, or None."""
        if not any(group == EVERYONE or group in self.groups for group in map(fold_name, allow)):
            return "not_allowed"
        if self.valid_from and today < self.valid_from:
            return "not_yet_valid"
        if self.valid_until and today > self.valid_until:
            return "expired"
        return None


class ListedTag(NamedTuple):
    """One row of the list. `uid` is in the list's notation."""

    uid: str
    row: int
    name: str | None
    rights: Rights


class TagTable:
    """The listed tags, by their uid in the list's notation."""

    def __init__(self, notation: str = "hex") -> None:
        self.notation = notation
        self.warnings: list[str] = []
        # Plain tuples of text and numbers, which the garbage collector stops visiting. With an
        # object for each tag, every full collection would pause the event loop for longer.
        self._tags: dict[str, tuple[int, str | None, int]] = {}
        self._rights: list[Rights] = []
        self._indexes: dict[Rights, int] = {}

    def __len__(self) -> int:
        return len(self._tags)

    def __iter__(self) -> Iterator[ListedTag]:
        return filter(None, map(self.find, self._tags))

    def add(self, uid: str, row: int, name: str | None, rights: Rights) -> None:
        """Lists a tag."""
        index = self._indexes.setdefault(rights, len(self._rights))
        if index == len(self._rights):
            self._rights.append(rights)
        self._tags[uid] = row, name, index

    def find(self, uid: str) -> ListedTag | None:
        """Returns the tag with this uid in the list's notation, or None."""
        if uid not in self._tags:
            return None
        row, name, index = self._tags[uid]
        return ListedTag(uid, row, name, self._rights[index])

    def groups(self) -> set[str]:
        """Returns the folded groups that any tag has, and `everyone`."""
        return {EVERYONE}.union(*(rights.groups for rights in self._rights))

    def decide(
        self, uid: str, uid_kind: str, allow: Collection[str] | None, today: date
    ) -> Decision:
        """Returns the tag's name and, unless `allow` is None, whether it has access."""
        key = key_of(uid, uid_kind, self.notation)
        tag = self.find(key) if key else None
        name = tag.name if tag else None
        if allow is None:
            return Decision(name, None, None)
        denial = tag.rights.denial(allow, today) if tag else "unknown"
        return Decision(name, "denied" if denial else "granted", denial)
