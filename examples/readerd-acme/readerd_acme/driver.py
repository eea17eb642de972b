"""The settings, the command and the driver."""

import re
from typing import Any

from pydantic import Field

from readerd.drivers.interface import (
    Again,
    Command,
    Decoder,
    Duration,
    Identity,
    ReaderError,
    SerialSettings,
    StreamDriver,
    Tag,
)
from readerd_acme.codec import AcmeCodec, Line, encode
from readerd_acme.inspection import AcmeDecoder, AcmeProbe


class AcmeSettings(SerialSettings):
    interval: Duration = Field(default=0.1, ge=0.01, le=0.25)
    """The time between two reports of a resting tag."""


class Beep(Command[None]):
    """Sound the buzzer."""

    count: int = Field(default=1, ge=1, le=9)
    """How many tones."""


class AcmeDriver(StreamDriver[AcmeSettings, Line]):
    settings_class = AcmeSettings
    commands = (Beep,)
    probe = AcmeProbe()
    factory_baud = 9600

    @classmethod
    def decoder(cls, settings: AcmeSettings | None) -> Decoder:
        return AcmeDecoder(AcmeCodec)

    def make_codec(self) -> AcmeCodec:
        return AcmeCodec()

    async def set_up(self) -> Identity:
        if self.settings.listen_only:
            return Identity()
        version = await self._ask("VERSION")
        await self._ask("REPORT", round(self.settings.interval * 1000))
        return Identity(model="Acme", firmware=version)

    def on_report(self, frame: Line) -> Again | None:
        match frame.words:
            case ["TAG", uid] if re.fullmatch("[0-9A-F]{10}", uid):
                return self.host.seen(Tag(uid, "em4100"))
        return None

    async def execute(self, command: Command[Any]) -> Any:
        match command:
            case Beep(count=count):
                await self._ask("BEEP", count)

    async def _ask(self, name: str, *parameters: object) -> str:
        reply = await self.request(encode(name, *parameters), lambda line: line.answers(name), 1.0)
        result = " ".join(reply.words[2:])
        if reply.words[0] == "ERROR":
            raise ReaderError(f"the reader refused {name} with error {result}")
        return result
