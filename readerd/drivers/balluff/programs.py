"""What readerd knows of the programs in a processor, which cannot be read back."""

from collections.abc import Mapping

from readerd.drivers.balluff.commands import ReadProgram, StoreProgram, WriteProgram
from readerd.drivers.balluff.memory import Program, Span, length_of
from readerd.errors import UsageError
from readerd.values import suggestion


class Programs:
    """The known programs, for one connection only: the next may reach another processor."""

    def __init__(self, named: Mapping[str, Program]) -> None:
        self.stored: dict[int, tuple[Span, ...]] = {}
        self._named = named
        self._configured = {program.number: program.records for program in named.values()}

    def check_store(self, command: StoreProgram) -> None:
        """Raises UsageError if the command would replace a configured program with another."""
        if self._configured.get(command.program, command.records) != command.records:
            raise UsageError(f"program {command.program} has other records in the configuration")

    def note_overwriting(self, command: StoreProgram) -> None:
        """Forgets a stored program that the other head is about to replace."""
        if self.stored.get(command.program) != command.records:
            self.stored.pop(command.program, None)

    def records(self, number: int) -> tuple[Span, ...]:
        """Returns a program's records, or none if they are unknown."""
        return self._configured.get(number) or self.stored.get(number, ())

    def missing(self, number: int) -> StoreProgram | None:
        """Returns the command that must store this program before its first use, or None."""
        if number in self._configured and number not in self.stored:
            return StoreProgram(program=number, records=self._configured[number])
        return None

    def resolve(self, command: ReadProgram | WriteProgram) -> ReadProgram | WriteProgram:
        """Returns the command with its program's number and length. Raises UsageError."""
        number = command.program
        if isinstance(number, str):
            if number not in self._named:
                hint = suggestion(number, self._named)
                raise UsageError(f"program: {number!r} is not in the configuration; {hint}")
            number = self._named[number].number
        length = length_of(self.records(number))
        given = command.count if isinstance(command, ReadProgram) else len(command.data)
        if length and given not in (None, length):
            raise UsageError(f"program {command.program} moves {length} bytes, not {given}")
        if isinstance(command, ReadProgram):
            return ReadProgram(program=number, count=length or given)
        return WriteProgram(program=number, data=command.data)
