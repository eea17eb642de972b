"""Which words of a line may be a key or password, by what the traffic so far has shown."""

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
    """For a line, the answer is the places of the values to blank."""

    def __init__(self, output: OutputFormat | None) -> None:
        self.selected: str | None = None
        self._columns: deque[tuple[str, tuple[int, ...]]] = deque(
            output.columns.items() if output else (), _COLUMNS_KEPT
        )

    @property
    def are_polled(self) -> bool:
        return any(may_be_secret(kind, one) for kind, columns in self._columns for one in columns)

    def note_setting(self, name: str, text: str) -> None:
        """The settings before it still count, since the reader may not have taken this one."""
        stored = parse_settings({name: text})
        told = stored.pollm
        if isinstance(stored.wordsel, int):
            told = dict.fromkeys(("hitag2", "hitags"), (stored.wordsel,))
        for item in told.items():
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
            places = {place for place, register in columns if may_be_secret(technology, register)}
        else:
            id_place = count - 1 if UID_REGISTER.get(technology or "") else 0
            places = set(range(min(count, _EARLY_COLUMNS))) - {id_place}
        return [place + 1 for place in places]

    def in_short_line(self, technology: str | None) -> bool:
        return any(
            technology in (kind, None) and len(own) == 1 and may_be_secret(kind, own[0])
            for kind, own in self._columns
        )

    def in_register(self, register: int) -> bool:
        return may_be_secret(self.selected, register)

    def _is_secret(self, register: str) -> bool:
        return not register.isdigit() or self.in_register(int(register))
