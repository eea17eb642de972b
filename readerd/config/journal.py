"""The `journal` section."""

from pydantic import Field

from readerd.config.paths import ConfigPath
from readerd.values import Duration, Input


class JournalSettings(Input):
    path: ConfigPath | None = None
    """The SQLite file."""
    keep: Duration = Field(default=30 * 86400.0, gt=0)
    """Events older than this are pruned."""
