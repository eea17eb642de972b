"""A PC/SC reader's part of the configuration."""

import re
from typing import ClassVar, Self

from pydantic import Field, field_validator, model_validator

from readerd.drivers.settings import ReaderSettings
from readerd.errors import OfflineError
from readerd.values import printable

SCHEME = "pcsc://"
SIMULATOR_SCHEME = "pcsc-simulator://"


class PcscSettings(ReaderSettings):
    SAMPLE_PORT: ClassVar[str] = "pcsc://ACR122U"

    port: str = Field(min_length=1)
    """pcsc://NAME, where NAME is a part of pcscd's name for the reader."""
    store_keys: bool = False
    """Let a reader that has no volatile key slot store MIFARE Classic keys in its own memory."""

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str) -> str:
        if not re.fullmatch(rf"{SCHEME}\s*\S.*|{SIMULATOR_SCHEME}/.+", port) or "\0" in port:
            raise ValueError("expected pcsc://NAME, with a part of a name that readerd scan shows")
        return port

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if self.listen_only:
            raise ValueError("listen_only: a PC/SC reader has to be asked for each uid")
        if self.confirmations > 1:
            raise ValueError("confirmations: a PC/SC reader reports a tag only once")
        return self

    def endpoint(self) -> str:
        return self.port.casefold() if self.port.startswith(SCHEME) else self.port


def is_for_tags(name: str) -> bool:
    """Returns False if the name is that of a contact slot, a security module or a USB token."""
    return not re.search(r"\b(SAM|ICC|Contact|Contacted|Alcor|Yubico|Nitrokey)\b", name)


def find_reader(port: str, names: list[str]) -> str:
    """Returns the one of pcscd's `names` that the port means. Raises OfflineError."""
    part = port.removeprefix(SCHEME).strip() if port.startswith(SCHEME) else ""
    matches = [name for name in names if part.casefold() in name.casefold()]
    matches = [name for name in matches if is_for_tags(name)] or matches
    if len(matches) == 1:
        return matches[0]
    if not names:
        raise OfflineError("pcscd has no reader; plug it in, or see readerd doctor")
    listing = printable(", ".join(map(repr, matches or names)))
    if matches:
        raise OfflineError(f"{part!r} fits several readers; give more of the name: {listing}")
    raise OfflineError(f"no reader has {part!r} in its name; pcscd has {listing}")
