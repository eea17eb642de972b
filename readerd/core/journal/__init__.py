"""Numbers events, stores them in an SQLite database, and delivers them to subscribers."""

from readerd.core.journal.integrity_check import check_journal
from readerd.core.journal.journal import Journal, open_journal
from readerd.core.journal.subscription import JournalSubscription

__all__ = ["Journal", "JournalSubscription", "check_journal", "open_journal"]
