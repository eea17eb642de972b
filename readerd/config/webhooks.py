"""The `webhooks` section."""

from base64 import b64decode
from contextlib import suppress
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from readerd.config.http_request import SecretHeaders, SecretUrl, check_can_send, check_one_login
from readerd.config.paths import PemFile
from readerd.config.secret import Secret
from readerd.events import Kind
from readerd.values import Duration, Input

MAX_WEBHOOKS = 32

_PREFIX = "whsec_"
_OWN_HEADERS = ("content-type", "webhook-id", "webhook-timestamp", "webhook-signature")


def signing_key(secret: SecretStr) -> bytes:
    """Returns the key in a Standard Webhooks secret. Raises ValueError."""
    text, key = secret.get_secret_value(), b""
    digits = text.removeprefix(_PREFIX).rstrip("=")
    with suppress(ValueError):
        key = b64decode(digits + "=" * (-len(digits) % 4), validate=True)
    if not (text.startswith(_PREFIX) and 24 <= len(key) <= 64):
        raise ValueError(
            f"expected {_PREFIX} and 24 to 64 bytes in Base64; "
            f'make one with: echo "{_PREFIX}$(openssl rand -base64 32)"'
        )
    return key


class WebhookSettings(Input):
    """A URL that gets events by POST, and which events it gets."""

    url: SecretUrl
    """http:// or https://. A login in it is sent as Basic authentication."""
    secret: Secret | None = None
    """Signs each request as in Standard Webhooks: whsec_ and a key in Base64."""
    headers: SecretHeaders = Field(default_factory=dict)
    """More headers for each request, such as Authorization."""
    ca_file: PemFile | None = None
    """The certificates to trust, in place of the system's."""
    readers: tuple[str, ...] | None = Field(default=None, min_length=1)
    """Only these readers."""
    kinds: tuple[Kind, ...] | None = Field(default=None, min_length=1)
    """Only these kinds. Without it, all but `present`."""
    max_age: Duration | None = Field(default=None, gt=0)
    """Skip events that are older than this. Without it, each is delivered, however late."""

    @field_validator("secret")
    @classmethod
    def _check_secret(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None:
            signing_key(secret)
        return secret

    @model_validator(mode="after")
    def _check_usable(self) -> Self:
        check_one_login(self.url, self.headers)
        for name in self.headers:
            if name.lower() in _OWN_HEADERS:
                raise ValueError(f"headers: readerd sets the header {name} itself")
        if self.ca_file and not self.url.tls:
            raise ValueError("ca_file: needs a url that starts with https://")
        check_can_send(self.ca_file)
        return self
