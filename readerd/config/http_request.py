"""The URL and the headers of a request that readerd sends, for webhooks and switches."""

import re
import ssl
from base64 import b64encode
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote_to_bytes

from pydantic import AfterValidator, PlainSerializer, PlainValidator, SecretStr, ValidationInfo

from readerd.config.http import join_authority, split_authority
from readerd.config.secret import MASK, Secret, read_secret
from readerd.errors import UnsupportedError
from readerd.extras import require_extra

MAX_URL = 2048
MAX_HEADERS = 16

_URL = re.compile(r"(https?)://(?:([^/?#]*)@)?([^/?#@]+)([/?][^#]*)?", re.IGNORECASE)
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]{1,128}")
_FRAMING_HEADERS = ("connection", "content-length", "expect", "transfer-encoding", "upgrade")


@dataclass(frozen=True)
class Url:
    """An HTTP URL. Its text form masks the login, the path and the query, which may be secret."""

    tls: bool
    host: str
    port: int
    target: str = field(repr=False)
    """The path and the query."""
    authorization: str | None = field(repr=False)
    """The login, as the value of the `Authorization` header."""

    @property
    def origin(self) -> str:
        """The scheme, the host and the port."""
        return f"{'https' if self.tls else 'http'}://{join_authority(self.host, self.port)}"

    def __str__(self) -> str:
        return f"{self.origin}/{'' if self.target == '/' else MASK}"


def _read_url(value: object, info: ValidationInfo) -> Url:
    if isinstance(value, Url):
        return value
    text = read_secret(value, info).strip()
    if len(text) > MAX_URL or not text.isprintable():
        raise ValueError(f"a URL has at most {MAX_URL} characters, on one line")
    match = _URL.fullmatch(text)
    try:
        host, port = split_authority(match[3] if match else "")
    except ValueError:
        match = None
    # In user:12/34@host, the start of the login would pass for the host and the port.
    if not match or port == 0 or (port and "@" in (match[4] or "")):
        raise ValueError(
            "expected http://HOST[:PORT]/PATH, or https:// for TLS; in a password or a path, "
            "write '#' as %23 and '@' as %40; in a password, also '/' as %2F and '?' as %3F"
        )
    tls = match[1].lower() == "https"
    authorization = None
    if match[2]:
        login = unquote_to_bytes(match[2] if ":" in match[2] else f"{match[2]}:")
        authorization = f"Basic {b64encode(login).decode()}"
    target = "/" + (match[4] or "").removeprefix("/")
    return Url(tls, host, port or (443 if tls else 80), target, authorization)


def _check_headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    if len(headers) > MAX_HEADERS:
        raise ValueError(f"should have at most {MAX_HEADERS} headers")
    for name, value in headers.items():
        if not _HEADER_NAME.fullmatch(name):
            raise ValueError("expected names such as X-Api-Key, each followed by ': ' and a value")
        if name.lower() in _FRAMING_HEADERS:
            raise ValueError(f"readerd sets the header {name} itself")
        if not re.fullmatch(r"[ -~]{1,4096}", value.get_secret_value()):
            raise ValueError(f"the header {name} should be 1 to 4096 ASCII characters, on one line")
    if len({name.lower() for name in headers}) < len(headers):
        raise ValueError("a header is given twice")
    return headers


def check_one_login(url: Url, headers: dict[str, SecretStr]) -> None:
    """Raises ValueError if both the URL and a header have a login."""
    if url.authorization and "authorization" in map(str.lower, headers):
        raise ValueError("give the login in the URL or as the header Authorization, not both")


def check_can_send(ca_file: Path | None) -> None:
    """Raises ValueError if the extra `http` is missing, or if `ca_file` cannot be used."""
    try:
        require_extra("http")
        if ca_file:
            ssl.create_default_context(cafile=ca_file)
    except UnsupportedError as error:
        raise ValueError(str(error)) from None
    except OSError as error:
        cause = "expected a PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise ValueError(f"ca_file: cannot use {ca_file}: {cause}") from None


SecretUrl = Annotated[
    Url,
    PlainValidator(_read_url, json_schema_input_type=SecretStr),
    PlainSerializer(str, return_type=str),
]
SecretHeaders = Annotated[dict[str, Secret], AfterValidator(_check_headers)]
