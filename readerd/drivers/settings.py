"""The settings that readers of every family have."""

import os
from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from readerd.drivers.arrival_settings import ReadRange, Verification
from readerd.links.address import host_and_port, is_tcp, scheme_of
from readerd.values import Duration, Input


def beside_file(path: str | Path, info: ValidationInfo) -> Path:
    """A relative path starts from the folder of the configuration file."""
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / path


class ReaderSettings(Input):
    SAMPLE_PORT: ClassVar[str] = "/dev/null"
    """A valid `port`, for the settings in a capture, which name none. It is never opened."""

    driver: str
    """The reader's family."""
    port: str = Field(min_length=1)
    """Where the reader is."""
    listen_only: bool = False
    """Never write to this reader."""
    hold: Duration = Field(default=0.5, gt=0, le=3600)
    """The silence after which a tag that the reader repeats counts as gone."""
    confirmations: int = Field(default=1, ge=1, le=100)
    """Matching sightings needed for an arrival. More than 1 keeps noise out."""
    debounce: Duration = Field(default=0, ge=0, le=86400)
    """A tag that returns within this time of its departure arrives as `repeated`. 0 is off."""
    label: str | None = Field(default=None, min_length=1, max_length=128)
    """The reader's name for people, in any language."""
    allow: tuple[str, ...] | None = None
    """The groups of the tag list that are granted access here. Without it, nothing is decided."""
    read: ReadRange | Literal["ndef"] | None = None
    """What to read from each card that arrives, for the event's `data`."""
    verify: Verification | None = None
    """Have each card that arrives prove that it holds its DESFire key."""

    @field_validator("read", mode="before")
    @classmethod
    def _check_read(cls, read: object) -> object:
        # Choose the alternative here. pydantic would report the errors of both.
        if isinstance(read, dict):
            return ReadRange.model_validate(read)
        if isinstance(read, str) and read.strip().lower() == "ndef":
            return "ndef"
        if read is None or isinstance(read, ReadRange):
            return read
        raise ValueError("expected ndef, or a range such as {address: 4, count: 2}")

    def endpoint(self) -> str:
        """Equal for readers that share a link, however their ports are spelt."""
        return self.port

    def reports_departures(self) -> bool:
        """Whether a tag stays present until it leaves. If not, each departs as `untracked`."""
        return True

    def ineffective(self) -> dict[str, str]:
        """The settings that have no effect in this mode, each with the reason, for `check`."""
        return {}

    def clash(self, other: Self) -> str | None:
        """Why this reader and `other`, of the same family, cannot share their port; or None."""
        return "this family takes one reader to a port"


class SerialSettings(ReaderSettings):
    port: str = Field(min_length=1)
    """A serial device, or tcp://HOST:PORT for a serial-to-Ethernet converter."""
    baud: int | None = Field(default=None, ge=50, le=4_000_000)
    """The reader's speed. By default, its factory setting."""
    rs485: bool = False
    """Use the kernel's RS-485 mode, which switches the transmitter with RTS."""

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str, info: ValidationInfo) -> str:
        if is_tcp(port):
            host_and_port(port)
            return port
        if scheme_of(port):
            raise ValueError("expected a device path or tcp://HOST:PORT")
        return str(beside_file(port, info))

    @model_validator(mode="after")
    def _check_rs485(self) -> Self:
        if self.rs485 and is_tcp(self.port):
            raise ValueError("rs485 is for a serial device; over TCP the converter does that")
        return self

    def endpoint(self) -> str:
        if is_tcp(self.port):
            return "tcp://{}:{}".format(*host_and_port(self.port))
        return os.path.realpath(self.port)
