"""An OSDP reader's part of the configuration."""

from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    SecretBytes,
    SecretStr,
    SerializationInfo,
    ValidationInfo,
    model_validator,
)

from readerd.drivers.osdp.secure_channel import KEY_SIZE
from readerd.drivers.secret import read_secret
from readerd.drivers.settings import SerialSettings
from readerd.errors import UnsupportedError
from readerd.extras import require_extra
from readerd.values import Duration, parse_hex

Baud = Literal[9600, 19200, 38400, 57600, 115200, 230400]
FACTORY_BAUD = 9600


def _read_key(value: object, info: ValidationInfo) -> SecretBytes | str:
    # Only the word itself turns the secure channel off, never the content of a file or variable.
    if isinstance(value, str | bool) and str(value).strip().lower() in ("off", "no", "false"):
        return "off"
    if isinstance(value, SecretBytes):
        value = value.get_secret_value()
    text = value if isinstance(value, bytes) else read_secret(value, info)
    try:
        key = parse_hex(text)
    except ValueError:
        key = b""
    if len(key) != KEY_SIZE:
        raise ValueError(f"expected a key of {2 * KEY_SIZE} hex digits, or off")
    try:
        require_extra("crypto")
    except UnsupportedError as error:
        raise ValueError(str(error)) from None
    return SecretBytes(key)


def _show_key(key: SecretBytes | str, info: SerializationInfo) -> str:
    # A capture's settings must be valid without the key, and a masked key is not.
    is_off = isinstance(key, str) or (info.context or {}).get("capture")
    return "off" if is_off else str(SecretStr("key"))


class OsdpSettings(SerialSettings):
    baud: Baud | None = None
    """The reader's speed. By default 9600."""
    address: int = Field(default=0, ge=0, le=126)
    """The reader's address on the bus."""
    secure_key: Annotated[
        SecretBytes | Literal["off"],
        BeforeValidator(_read_key, json_schema_input_type=SecretStr),
        PlainSerializer(_show_key, when_used="json"),
    ]
    """The key of the secure channel, as 32 hex digits; or `off`, for plain text."""
    interval: Duration = Field(default=0.05, ge=0.001, le=0.25)
    """The time between polls."""

    @model_validator(mode="after")
    def _check_supported(self) -> Self:
        if self.listen_only:
            raise ValueError("listen_only: an OSDP reader speaks only when readerd asks it")
        if self.confirmations > 1:
            raise ValueError("confirmations: an OSDP reader reports each card only once")
        for name in ("read", "verify"):
            if getattr(self, name) is not None:
                raise ValueError(f"{name}: an OSDP reader gives no access to the card")
        return self

    def reports_departures(self) -> bool:
        return False

    def ineffective(self) -> dict[str, str]:
        return {"hold": "each card is reported once; to ignore a card that returns, set debounce"}

    def clash(self, other: Self) -> str | None:
        speeds = self.baud or FACTORY_BAUD, other.baud or FACTORY_BAUD
        if self.address == other.address:
            return f"both have the address {self.address}"
        if speeds[0] != speeds[1]:
            return "a bus has one baud rate, not {} and {}".format(*speeds)
        return "the readers on a bus need the same rs485" if self.rs485 != other.rs485 else None
