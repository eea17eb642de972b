"""Decides which values of a captured line may be a key or password."""

from collections import deque
from collections.abc import Sequence

from readerd.cards.low_frequency import UID_REGISTER, may_be_secret
from readerd.drivers.easyident.codec import Line
from readerd.drivers.easyident.listings import parse_settings
from readerd.drivers.easyident.output_format import OutputFormat
from readerd.drivers.easyident.technologies import technology_of

# Registers come in ascending order, and no tag shows a secret past register 3.
_EARLY_COLUMNS = 4
_COLUMNS_KEPT = 8


class Secrets:
    """Tracks the selected tag type and the polled registers, as the traffic shows them.

    For a request, reply or report, `in_...` returns the indexes of the values to redact.
    """

    def __init__(self, output: OutputFormat | None) -> None:
        self.selected: str | None = None
        self._columns: deque[tuple[str, tuple[int, ...]]] = deque(
            output.columns.items() if output else (), _COLUMNS_KEPT
        )

    @property
    def are_polled(self) -> bool:
        return any(may_be_secret(kind, one) for kind, columns in self._columns for one in columns)

    def note_setting(self, name: str, text: str) -> None:
        """Notes a `pollm` or `wordsel`. Earlier values are kept: the reader may refuse this one."""
        stored = parse_settings({name: text})
        polled = stored.pollm
        if isinstance(stored.wordsel, int):
            polled = dict.fromkeys(("hitag2", "hitags"), (stored.wordsel,))
        for item in polled.items():
            if item[1] and item not in self._columns:
                self._columns.append(item)

    def in_request(self, line: Line) -> Sequence[int]:
        everything = range(len(line.values))
        if line.name == "wr" and len(line.values) == 2:
            return [1] if self._is_secret(line.values[0]) else []
        return everything if line.name in ("li", "wp", "auth", "wr") else []

    def in_reply(self, line: Line, request: Line | None) -> Sequence[int]:
        if request is None:
            return [at for at, value in enumerate(line.values) if len(value) >= 8]
        if request.name == "dup2" and line.values:
            technology = technology_of(line.values[0])
            return [at for at in range(1, len(line.values)) if may_be_secret(technology, at - 1)]
        if request.name in ("rd", "rdi") and self._is_secret("".join(request.values)):
            return range(len(line.values))
        return []

    def in_report(self, line: Line) -> Sequence[int]:
        technology = technology_of(line.values[0]) if line.values else None
        count = len(line.values) - 1
        known = [own for kind, own in self._columns if kind == technology and len(own) == count]
        if known:
            columns = (column for own in known for column in enumerate(own))
            indexes = {index for index, register in columns if may_be_secret(technology, register)}
        else:
            id_index = count - 1 if UID_REGISTER.get(technology or "") else 0
            indexes = set(range(min(count, _EARLY_COLUMNS))) - {id_index}
        return [index + 1 for index in indexes]

    def in_short_line(self, technology: str | None) -> bool:
        return any(
            technology in (kind, None) and len(own) == 1 and may_be_secret(kind, own[0])
            for kind, own in self._columns
        )

    def in_register(self, register: int) -> bool:
        return may_be_secret(self.selected, register)

    def _is_secret(self, register: str) -> bool:
        return not register.isdigit() or self.in_register(int(register))
