"""A Schlegel reader's part of the configuration."""

from typing import Literal, Self

from pydantic import Field, model_validator

from readerd.drivers.settings import SerialSettings
from readerd.values import Duration

Technology = Literal["iso14443a", "iso15693", "iso14443b"]


class SchlegelSettings(SerialSettings):
    """The settings of a reader with `driver: schlegel`."""

    baud: Literal[9600, 19200, 38400, 57600, 115200] = 115200
    """The reader's speed."""
    mode: Literal["cyclic", "entry", "exit", "both", "poll"] | None = None
    """How tags are reported. By default `cyclic`, or unknown with `listen_only`."""
    interval: Duration = Field(default=0.1, ge=0.001, le=5)
    """The time between the reader's scans (at most 255ms), or between polls."""
    technologies: tuple[Technology, ...] = Field(default=("iso14443a", "iso15693"), min_length=1)
    """The cards to look for. `iso14443b` needs `mode: poll`."""
    leds: Literal["reader", "host"] = "reader"
    """Who drives the LEDs: the reader, or the host with the command `led`."""
    led_time: Duration = Field(default=5.0, ge=1, le=255)
    """How long the reader shows blue for a tag, in whole seconds."""
    probe_interval: Duration | None = Field(default=None, ge=0.1, le=86400)
    """How often a quiet reader is sent its mode again. By default every 5s."""

    @property
    def reader_drives_leds(self) -> bool:
        """With `allow` it must not: it would show blue for a refused tag too."""
        return self.leds == "reader" and self.mode != "poll" and self.allow is None

    def reports_departures(self) -> bool:
        return self.mode not in ("entry", "exit") and bool(self.mode or not self.listen_only)

    def ineffective(self) -> dict[str, str]:
        reasons = {}
        if self.mode not in (None, "cyclic"):
            reasons["hold"] = (
                f"in mode {self.mode}, silence does not end a presentation; "
                "to ignore a tag that returns at once, use 'debounce'"
            )
        if self.listen_only:
            unsent = "nothing is sent to a reader that is listen_only"
            reasons |= dict.fromkeys(("leds", "led_time", "probe_interval"), unsent)
        elif self.allow is not None:
            reasons |= dict.fromkeys(("leds", "led_time"), "with 'allow', the LEDs show decisions")
        elif self.mode == "poll" or self.leds == "host":
            reasons["led_time"] = "it needs 'leds: reader' and a mode other than poll"
        if self.mode == "poll":
            reasons["probe_interval"] = "a polled reader is not probed; see 'interval'"
        return {name: why for name, why in reasons.items() if name in self.model_fields_set}

    @model_validator(mode="after")
    def _check_card_steps(self) -> Self:
        if self.mode == "exit" and (self.read or self.verify):
            name = "read" if self.read else "verify"
            raise ValueError(f"{name}: in mode exit, a tag has gone when it is reported")
        return self

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if self.mode == "poll":
            if self.listen_only:
                raise ValueError("mode: a reader that is listen_only cannot be polled")
            return self
        if self.interval > 0.255:
            raise ValueError("interval: the reader scans at least every 255ms")
        if "iso14443b" in self.technologies:
            raise ValueError("technologies: iso14443b needs 'mode: poll'")
        if self.mode in (None, "cyclic"):
            if self.hold <= self.interval and not self.listen_only:
                raise ValueError("hold: must be longer than interval, or resting tags come and go")
        elif self.confirmations > 1:
            raise ValueError(f"confirmations: in mode {self.mode} a tag is reported only once")
        return self
