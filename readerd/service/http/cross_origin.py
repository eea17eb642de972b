"""CORS: lets pages from `http.allowed_origins` read. It never lets them send commands."""

from collections.abc import Collection

from aiohttp import web
from aiohttp.typedefs import Handler

_READ_METHODS = ("GET", "HEAD")
_PREFLIGHT = {
    "access-control-allow-methods": ", ".join(_READ_METHODS),
    "access-control-allow-headers": "authorization, last-event-id",
    "access-control-max-age": "600",
}


class CrossOrigin:
    """Answers preflights, and marks the responses that a listed origin may read."""

    def __init__(self, origins: Collection[str]) -> None:
        self._origins = origins

    @web.middleware
    async def answer_preflight(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """It must come before the check of the token, since a preflight carries none."""
        if request.method == "OPTIONS" and self._allows(request):
            return web.Response(status=204, headers=_PREFLIGHT)
        return await handler(request)

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        """Marks refusals too, so that a page can show their cause."""
        if self._origins:
            response.headers["vary"] = "origin"
        if self._allows(request):
            response.headers["access-control-allow-origin"] = request.headers["origin"]

    def _allows(self, request: web.Request) -> bool:
        method = request.method
        if method == "OPTIONS":
            method = request.headers.get("access-control-request-method", "")
        return method in _READ_METHODS and request.headers.get("origin") in self._origins
