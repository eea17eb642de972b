"""Who may ask, and the headers that every answer carries."""

import hashlib
import hmac
import socket
from email.utils import formatdate

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from readerd.config.http import HttpSettings, is_loopback, split_authority
from readerd.service.http.responses import refusal

# These say nothing about readers or tags, and the dashboard must load to ask for the token.
OPEN_PATHS = ("/", "/healthz", "/openapi.json")
_OPEN_FOLDER = "/dashboard/"
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "cache-control": "no-store",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
}


def _digest(token: str) -> bytes:
    """Digests have one length, so comparing them does not give away the token's."""
    return hashlib.sha256(token.encode()).digest()


class Guard:
    def __init__(self, app: ASGIApp, settings: HttpSettings) -> None:
        self._app = app
        self._token = _digest(settings.token.get_secret_value()) if settings.token else None
        host, _ = settings.address
        self._hosts = {host, *settings.allowed_hosts}
        if not is_loopback(host):
            machine = socket.gethostname().lower()
            self._hosts |= {machine, f"{machine.partition('.')[0]}.local"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS | {"date": formatdate(usegmt=True)})
            await send(message)

        answer = self._check_host(scope) or self._check_token(scope) or self._app
        await answer(scope, receive, send_with_headers)

    def _check_host(self, scope: Scope) -> Response | None:
        """Keeps out a web page whose own name was made to resolve to this machine."""
        try:
            host, _ = split_authority(Headers(scope=scope).get("host", ""))
        except ValueError:
            return refusal(400, "the Host header is missing or malformed")
        own_address = scope["server"][0].removeprefix("::ffff:")
        if host in self._hosts or host == own_address or is_loopback(host):
            return None
        return refusal(400, f"unknown Host {host!r}; if it is right, add it to http.allowed_hosts")

    def _check_token(self, scope: Scope) -> Response | None:
        path = scope["path"]
        if self._token is None or path in OPEN_PATHS or path.startswith(_OPEN_FOLDER):
            return None
        scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            cause = "this needs the token, in the header 'Authorization: Bearer TOKEN'"
        elif not hmac.compare_digest(_digest(token.strip()), self._token):
            cause = "the token is wrong"
        else:
            return None
        return refusal(401, cause, {"www-authenticate": 'Bearer realm="readerd"'})
