"""The `http` section."""

import re
from ipaddress import ip_address
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, SecretStr, field_validator, model_validator

from readerd.config.secret import Secret
from readerd.errors import UnsupportedError
from readerd.extras import require_extra
from readerd.values import Input

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]{1,253}))(?::([0-9]{1,5}))?")


def split_authority(text: str) -> tuple[str, int | None]:
    """Splits HOST or HOST:PORT, and normalises the host. Raises ValueError."""
    match = _AUTHORITY.fullmatch(text.strip().lower())
    if not match or int(match[3] or 0) > 65535:
        raise ValueError("not a host")
    host = str(ip_address(match[1])) if match[1] else match[2].removesuffix(".")
    if not host.encode("idna"):
        raise ValueError("not a host")
    return host, int(match[3]) if match[3] else None


def join_authority(host: str, port: int) -> str:
    """Returns HOST:PORT, with an IPv6 address in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    """Returns whether `host` is `localhost` or a loopback address."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _read_listen(value: object) -> str:
    text = str(value).strip()
    try:
        host, port = split_authority(f"127.0.0.1:{text}" if text.isdigit() else text)
    except ValueError:
        port = None
    if port is None:
        raise ValueError("expected HOST:PORT, such as 127.0.0.1:8470 or '[::1]:8470', or a port")
    return join_authority(host, port)


def _check_host(text: str) -> str:
    bare_ipv6 = text.count(":") > 1 and not text.startswith("[")
    try:
        host, port = split_authority(f"[{text}]" if bare_ipv6 else text)
        if port is None:
            return host
    except ValueError:
        pass
    raise ValueError("expected a host name or an address, without scheme, port or wildcard")


def _check_origin(text: str) -> str:
    """Returns the origin as browsers send it: in lower case, and without a default port."""
    scheme, _, authority = text.strip().lower().removesuffix("/").partition("://")
    try:
        host, port = split_authority(authority)
        default = {"http": 80, "https": 443}[scheme]
    except (KeyError, ValueError):
        raise ValueError(
            "expected a page's origin, such as https://kiosk.example or http://localhost:3000, "
            "without path or wildcard"
        ) from None
    return f"{scheme}://{join_authority(host, port or default)}".removesuffix(f":{default}")


class HttpSettings(Input):
    """Where the HTTP server listens, and who may use it."""

    listen: Annotated[str, BeforeValidator(_read_listen, json_schema_input_type=str | int)] = (
        "127.0.0.1:8470"
    )
    """HOST:PORT, or a port on loopback. Port 0 takes a free one."""
    token: Secret | None = None
    """What clients send as `Authorization: Bearer`. Required on anything but loopback."""
    allowed_hosts: tuple[Annotated[str, AfterValidator(_check_host)], ...] = ()
    """Names that clients may use for this server, besides its own name and address."""
    allowed_origins: tuple[Annotated[str, AfterValidator(_check_origin)], ...] = ()
    """The origins whose pages may read from this server, such as https://kiosk.example."""
    command_token: Secret | None = None
    """Turns on the routes that signal a reader and pulse a switch, for clients that send it."""

    @property
    def address(self) -> tuple[str, int]:
        """The host and port of `listen`."""
        host, port = split_authority(self.listen)
        return host, port or 0

    @field_validator("token", "command_token")
    @classmethod
    def _check_token(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch(r"[!-~]{1,1024}", token.get_secret_value()):
            raise ValueError("a token is 1 to 1024 ASCII letters, digits and signs, without spaces")
        return token

    @model_validator(mode="after")
    def _check_usable(self) -> Self:
        if self.token is None and not is_loopback(self.address[0]):
            raise ValueError(
                f"listening on {self.listen} needs a token, because other machines could read "
                "the uids; add one, such as token: {file: /etc/readerd/http.token}"
            )
        if self.command_token and self.command_token == self.token:
            raise ValueError("command_token: must differ from token, which only lets clients read")
        try:
            require_extra("http")
        except UnsupportedError as error:
            raise ValueError(str(error)) from None
        return self
