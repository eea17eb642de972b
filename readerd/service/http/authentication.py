"""The checks of the Host header and the tokens, and the security headers of every response."""

import hashlib
import hmac
import socket

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import SecretStr

from readerd.config.http import HttpSettings, is_loopback, split_authority
from readerd.service.http.responses import refusal

# These say nothing about readers or tags, and the dashboard must load to ask for the token.
OPEN_PATHS = ("/", "/healthz", "/openapi.json")
_OPEN_FOLDER = "/dashboard/"
# The names of the routes that take the command token. Their handlers check it.
COMMAND_ROUTES = ("signal", "pulse")
_CHALLENGE = {"www-authenticate": 'Bearer realm="readerd"'}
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


def _token_fault(request: web.Request, expected: SecretStr, name: str) -> str | None:
    """Returns why the request does not prove that it has this token, or None if it does."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        return f"this needs the {name}, in the header 'Authorization: Bearer TOKEN'"
    if not hmac.compare_digest(_digest(token.strip()), _digest(expected.get_secret_value())):
        return f"the {name} is wrong"
    return None


def _is_from_other_origin(request: web.Request) -> bool:
    """Whether a browser sent this for a page of another origin. Programs send neither header."""
    if site := request.headers.get("sec-fetch-site"):
        return site != "same-origin"
    # Over plain HTTP beyond loopback, browsers send only Origin.
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def check_command(request: web.Request, settings: HttpSettings) -> web.Response | None:
    """Returns a refusal, or None if the request may run a command."""
    if settings.command_token is None:
        return refusal(403, "commands are off; http.command_token turns them on")
    if _is_from_other_origin(request):
        return refusal(403, "a page from another origin cannot send commands")
    if settings.token and _token_fault(request, settings.token, "token") is None:
        return refusal(403, "this token is read-only; commands need http.command_token")
    if cause := _token_fault(request, settings.command_token, "command token"):
        return refusal(401, cause, _CHALLENGE)
    # A browser sends this type to another origin only after a preflight, which is refused.
    if request.content_type != "application/json":
        return refusal(415, "a command needs the header 'Content-Type: application/json'")
    return None


class Guard:
    """Refuses requests that have an unknown Host, or lack the token."""

    def __init__(self, settings: HttpSettings) -> None:
        self._token = settings.token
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
        if request.match_info.route.name in COMMAND_ROUTES:
            return None
        cause = _token_fault(request, self._token, "token")
        return refusal(401, cause, _CHALLENGE) if cause else None
