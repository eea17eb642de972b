"""The handler of each path."""

import json
from functools import cache
from importlib.resources import files
from pathlib import PurePath

from aiohttp import web
from aiohttp.typedefs import Handler
from aiohttp.web import Request, Response

from readerd.config.http import HttpSettings
from readerd.core.engine import Engine
from readerd.errors import ReaderdError, UsageError
from readerd.service.http.commands import Commands
from readerd.service.http.downloads import Downloads
from readerd.service.http.downtime import Downtime
from readerd.service.http.metrics import Snapshot
from readerd.service.http.openapi import describe_api
from readerd.service.http.parameters import history_query
from readerd.service.http.responses import Health, HubStatus, as_json, refusal
from readerd.service.http.streams import Streams
from readerd.worker import Worker

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class Routes:
    """The API and the dashboard. Slow rendering runs in `worker`, off the event loop."""

    def __init__(
        self, engine: Engine, streams: Streams, worker: Worker, downtimes: list[Downtime]
    ) -> None:
        """Reads the dashboard's files, so call it in a thread."""
        self._engine = engine
        self._streams = streams
        self._downtimes = downtimes
        self._files = {
            file.name: (file.read_bytes(), media_type)
            for file in (files(__package__) / "dashboard").iterdir()
            if (media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix))
        }
        self._worker = worker
        self._settings = engine.config.http or HttpSettings()
        self._describe = cache(lambda: json.dumps(describe_api(self._settings)))

    def table(self) -> list[web.RouteDef]:
        """Returns the routes. Those for GET also answer HEAD."""
        return [
            web.get("/", self._dashboard),
            web.get("/dashboard/{name}", self._dashboard),
            web.get("/v1/readers", self._readers),
            web.get("/v1/events", self._streams.respond),
            web.get("/v1/history", self._history),
            web.get("/v1/history.csv", Downloads(self._engine, self._worker).respond),
            web.get("/metrics", self._metrics),
            web.get("/healthz", self._health),
            web.get("/openapi.json", self._openapi),
            *Commands(self._engine, self._settings).table(),
        ]

    async def _dashboard(self, request: Request) -> Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        content, media_type = self._files[name]
        return Response(body=content, content_type=media_type, charset="utf-8")

    async def _readers(self, request: Request) -> Response:
        if request.query:
            raise UsageError(f"{next(iter(request.query))}: unknown; there are no filters")
        status = await self._engine.status()
        commands = self._settings.command_token is not None
        switches = [output.name for output in status.outputs if output.type == "switch"]
        settings = self._engine.config.switches
        pulsed = [name for name in switches if commands and settings[name].pulse is not None]
        return as_json(
            HubStatus(
                **dict(status), commands=commands, pulse_switches=pulsed, downtimes=self._downtimes
            )
        )

    async def _history(self, request: Request) -> Response:
        return as_json(await self._engine.history(history_query(request)))

    async def _metrics(self, request: Request) -> Response:
        snapshot = Snapshot(await self._engine.status())
        text = await self._worker.run(snapshot.render)
        return Response(body=text, headers={"content-type": Snapshot.MEDIA_TYPE})

    async def _health(self, request: Request) -> Response:
        return as_json(Health(status="ok"))

    async def _openapi(self, request: Request) -> Response:
        text = await self._worker.run(self._describe)
        return Response(body=text.encode(), content_type="application/json")


@web.middleware
async def errors_as_json(request: Request, handler: Handler) -> web.StreamResponse:
    """Turns the errors of routing and of the handlers into refusals."""
    try:
        return await handler(request)
    except web.HTTPNotFound:
        return refusal(404, "there is no such path; /openapi.json lists them")
    except web.HTTPMethodNotAllowed as error:
        is_command = "POST" in error.allowed_methods
        cause = "this is a command: use POST" if is_command else "this path is read-only: use GET"
        return refusal(405, cause, {"allow": error.headers["allow"]})
    except ReaderdError as error:
        return refusal(400 if isinstance(error, UsageError) else 503, str(error))
