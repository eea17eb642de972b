"""The checks of the Host header and the token, and the security headers of every response."""

import hashlib
import hmac
import socket

from aiohttp import web
from aiohttp.typedefs import Handler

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
    "server": "readerd",  # aiohttp would name its version
    "x-content-type-options": "nosniff",
}


async def add_security_headers(request: web.Request, response: web.StreamResponse) -> None:
    """Adds the headers that close a response to other sites and to caches."""
    response.headers.update(_HEADERS)


def _digest(token: str) -> bytes:
    """Digests all have the same length, so comparing them does not reveal the token's."""
    return hashlib.sha256(token.encode(errors="surrogateescape")).digest()


class Guard:
    """Refuses requests that have an unknown Host, or lack the token."""

    def __init__(self, settings: HttpSettings) -> None:
        self._token = _digest(settings.token.get_secret_value()) if settings.token else None
        host, _ = settings.address
        self._hosts = {host, *settings.allowed_hosts}
        if not is_loopback(host):
            machine = socket.gethostname().lower()
            self._hosts |= {machine, f"{machine.partition('.')[0]}.local"}

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Returns a refusal, or else the handler's response."""
        for check in (self._check_host, self._check_token):
            if (response := check(request)) is not None:
                return response
        return await handler(request)

    def _check_host(self, request: web.Request) -> web.Response | None:
        """Prevents DNS rebinding, in which a web page's own name resolves to this machine."""
        if request.path == "/healthz":  # load balancers send no Host, or any
            return None
        try:
            host, _ = split_authority(request.headers.get("host", ""))
        except ValueError:
            return refusal(400, "the Host header is missing or malformed")
        own_address = request.get_extra_info("sockname", [""])[0].removeprefix("::ffff:")
        if host in self._hosts or host == own_address or is_loopback(host):
            return None
        return refusal(400, f"unknown Host {host!r}; if it is right, add it to http.allowed_hosts")

    def _check_token(self, request: web.Request) -> web.Response | None:
        path = request.path
        if self._token is None or path in OPEN_PATHS or path.startswith(_OPEN_FOLDER):
            return None
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            cause = "this needs the token, in the header 'Authorization: Bearer TOKEN'"
        elif not hmac.compare_digest(_digest(token.strip()), self._token):
            cause = "the token is wrong"
        else:
            return None
        return refusal(401, cause, {"www-authenticate": 'Bearer realm="readerd"'})
