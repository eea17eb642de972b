"""An easyident reader's part of the configuration."""

from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from readerd.cards.low_frequency import UID_REGISTER, may_be_secret
from readerd.drivers.easyident.commands import Affix, Register, Speed, check_registers
from readerd.drivers.easyident.short_form import AUTOSTART_FORMATS, ShortForm
from readerd.drivers.easyident.technologies import TECHNOLOGIES, Technology
from readerd.drivers.settings import SerialSettings
from readerd.values import Input

Mode = Literal["cyclic", "entry", "exit", "both"]

# The limits, in seconds, of the time that a polling round is assumed to take.
_SHORTEST_ROUND, _LONGEST_ROUND = 0.5, 2.0


class PolledRegisters(Input):
    """For each type of tag, the registers that go into an event's `details`."""

    em4150: tuple[Register, ...] = ()
    hitag1: tuple[Register, ...] = ()
    hitag2: tuple[Register, ...] = ()
    hitags: tuple[Register, ...] = ()

    @field_validator("*")
    @classmethod
    def _check_end(cls, registers: tuple[int, ...], info: ValidationInfo) -> tuple[int, ...]:
        check_registers(str(info.field_name), registers)
        return registers

    def columns(self) -> dict[str, tuple[int, ...]]:
        """For each type with registers: those in its lines, with the id, in ascending order."""
        return {
            technology: tuple(sorted({*registers, UID_REGISTER[technology]}))
            for technology, registers in self
            if registers
        }


class EasyidentSettings(SerialSettings):
    """The settings of a reader with `driver: easyident`."""

    baud: Speed = 9600
    """The reader's speed."""
    mode: Mode | None = None
    """How tags are reported. By default `cyclic`, or unknown with `listen_only`."""
    technologies: tuple[Technology, ...] = Field(default=TECHNOLOGIES, min_length=1)
    """The tags to look for. With fewer, the reader is quicker."""
    format: Literal["long", "short", "ik2", "ik3", "zk", "is"] | None = None
    """The form of tag lines. By default long or short, as the reader has it."""
    header: bool | None = None
    """Whether short lines have a header byte. By default the reader's; on with `listen_only`."""
    check_digit: bool | None = None
    """Whether short lines have a check digit. By default the reader's; on with `listen_only`."""
    prefix: Affix | None = None
    """What precedes a short line, in hex, or `off`. By default the reader's."""
    postfix: Affix | None = None
    """What ends a short line in place of CR LF, in hex, or `off`. By default the reader's."""
    wordsel: int | None = Field(default=None, ge=3, le=31)
    """A register to report in place of the id."""
    dformat: Literal[0, 4] = 0
    """4 makes the reader reverse the bytes of each id. Events have them in their true order."""
    pollm: PolledRegisters = Field(default_factory=PolledRegisters)
    """Registers to report along with the id."""

    @property
    def autostart(self) -> str | None:
        return self.format if self.format in AUTOSTART_FORMATS else None

    @property
    def round_time(self) -> float:
        """Seconds in which the polling reader reports a tag that is there."""
        return min(max(self.hold, _SHORTEST_ROUND), _LONGEST_ROUND)

    def short_form(self) -> ShortForm:
        """Returns the configured short form, with factory values for what is not given."""
        return ShortForm(
            header=self.header is not False,
            check_digit=self.check_digit is not False,
            prefix=self.prefix or b"",
            postfix=self.postfix or b"",
            autostart=self.autostart,
        )

    def reports_departures(self) -> bool:
        return self.mode not in ("entry", "exit") and bool(self.mode or not self.listen_only)

    def ineffective(self) -> dict[str, str]:
        # Do not warn if `debounce` is set too: the user has not mistaken `hold` for it.
        given = self.model_fields_set
        if self.mode in (None, "cyclic") or "hold" not in given or "debounce" in given:
            return {}
        return {
            "hold": f"in mode {self.mode}, it only sets how long a transaction waits for a tag; "
            "to ignore a tag that returns at once, use 'debounce'"
        }

    @model_validator(mode="after")
    def _check_card_steps(self) -> Self:
        if self.verify:
            raise ValueError("verify: this reader cannot read DESFire cards")
        if self.read == "ndef":
            raise ValueError("read: this reader's tags hold no NDEF; give an address and a count")
        if self.mode == "exit" and self.read:
            raise ValueError("read: in mode exit, a tag has gone when it is reported")
        return self

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if self.mode == "both" and self.format not in (None, "long"):
            raise ValueError("mode: both needs 'format: long'; no other tells entry from exit")
        if self.mode not in (None, "cyclic") and self.confirmations > 1:
            raise ValueError(f"confirmations: in mode {self.mode} a tag is reported only once")
        return self

    @model_validator(mode="after")
    def _check_format(self) -> Self:
        if self.short_form().is_ambiguous:
            raise ValueError("postfix: without a header, it cannot start with a hex digit")
        if self.autostart and not {"em4100", "em4150"} & set(self.technologies):
            raise ValueError(f"format: {self.format} is for em4100 and em4150 only")
        if self.autostart and (self.wordsel or self.dformat):
            raise ValueError(f"format: {self.format} goes with neither wordsel nor dformat")
        return self

    @model_validator(mode="after")
    def _check_registers(self) -> Self:
        columns = self.pollm.columns()
        if columns and self.format not in (None, "long"):
            raise ValueError("pollm: needs 'format: long'")
        if columns and self.wordsel:
            raise ValueError("wordsel: cannot be used along with pollm")
        for technology in ("hitag2", "hitags"):
            if technology in self.technologies and may_be_secret(technology, self.wordsel or 0):
                raise ValueError(
                    f"wordsel: register {self.wordsel} holds a secret on {technology}; "
                    "choose another, or leave that type out of technologies"
                )
        # With listen_only, secret registers must be listed so that the others can be located.
        # Events leave them out.
        for technology, registers in {} if self.listen_only else columns.items():
            for register in registers:
                if may_be_secret(technology, register):
                    raise ValueError(f"pollm: register {register} holds a secret on {technology}")
        return self
