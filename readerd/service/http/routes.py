"""What each path answers."""

import json
from functools import cache
from importlib.resources import files
from pathlib import PurePath

import anyio
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from readerd.core.engine import Engine
from readerd.errors import ReaderdError, UsageError
from readerd.service.http.metrics import Snapshot
from readerd.service.http.openapi import describe_api
from readerd.service.http.parameters import history_query, stream_filter
from readerd.service.http.responses import Health, answer, refusal
from readerd.service.http.streams import Streams

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class Routes:
    def __init__(self, engine: Engine, streams: Streams) -> None:
        """Reads the dashboard's files, so it belongs in a worker thread."""
        self._engine = engine
        self._streams = streams
        self._files = {
            file.name: (file.read_bytes(), media_type)
            for file in (files(__package__) / "dashboard").iterdir()
            if (media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix))
        }
        # Slow work leaves the loop, one piece at a time, and the other threads to the readers.
        self._worker = anyio.CapacityLimiter(1)
        needs_token = bool(engine.config.http and engine.config.http.token)
        self._describe = cache(lambda: json.dumps(describe_api(needs_token)))

    def app(self) -> Starlette:
        app = Starlette(
            routes=[
                Route("/", self._dashboard),
                Route("/dashboard/{name}", self._dashboard),
                Route("/v1/readers", self._readers),
                Route("/v1/events", self._events),
                Route("/v1/history", self._history),
                Route("/metrics", self._metrics),
                Route("/healthz", self._health),
                Route("/openapi.json", self._openapi),
            ],
            exception_handlers={HTTPException: _on_no_route, ReaderdError: _on_error},
        )
        app.router.redirect_slashes = False
        return app

    async def _dashboard(self, request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in self._files:
            raise HTTPException(404)
        content, media_type = self._files[name]
        return Response(content, media_type=media_type)

    async def _readers(self, request: Request) -> Response:
        if request.query_params:
            raise UsageError(f"{next(iter(request.query_params))}: unknown; there are no filters")
        return answer(await self._engine.status())

    async def _events(self, request: Request) -> Response:
        return self._streams.response(stream_filter(request))

    async def _history(self, request: Request) -> Response:
        return answer(await self._engine.history(history_query(request)))

    async def _metrics(self, request: Request) -> Response:
        snapshot = Snapshot(await self._engine.status())
        text = await anyio.to_thread.run_sync(snapshot.render, limiter=self._worker)
        return Response(text, media_type=Snapshot.MEDIA_TYPE)

    async def _health(self, request: Request) -> Response:
        return answer(Health(status="ok"))

    async def _openapi(self, request: Request) -> Response:
        text = await anyio.to_thread.run_sync(self._describe, limiter=self._worker)
        return Response(text, media_type="application/json")


async def _on_no_route(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException) and error.status_code == 405:
        return refusal(405, "this server is read-only: use GET", error.headers)
    return refusal(404, "there is no such path; /openapi.json lists them")


async def _on_error(request: Request, error: Exception) -> Response:
    return refusal(400 if isinstance(error, UsageError) else 503, str(error))
