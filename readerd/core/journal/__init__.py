"""Numbers events, keeps them, and delivers them to subscribers."""

from readerd.core.journal.journal import Journal, open_journal

__all__ = ["Journal", "open_journal"]
