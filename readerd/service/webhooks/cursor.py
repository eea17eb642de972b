"""A webhook's stored cursor."""

from readerd.core.journal import Journal

MAX_UNSAVED = 60.0


class StoredCursor:
    """The position up to which a webhook has delivered, kept in the journal under its name."""

    def __init__(self, journal: Journal, webhook: str) -> None:
        self._journal = journal
        self._note = f"webhook.{webhook}.cursor"

    def load(self) -> str | None:
        """Returns the cursor, or None if there is none."""
        return self._journal.recall(self._note) or None

    def save(self, cursor: str | None) -> None:
        """Stores the cursor at once. None forgets it."""
        if cursor != self.load():
            self._journal.remember(self._note, cursor or "")

    def save_later(self, cursor: str) -> None:
        """Stores the cursor with the next event's commit, to spare the disk one of its own."""
        self._journal.remember(self._note, cursor, within=MAX_UNSAVED)
