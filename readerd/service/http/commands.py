"""The routes that signal a reader and pulse a switch."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from math import ceil
from typing import TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from readerd.config.http import HttpSettings
from readerd.core.engine import Engine
from readerd.errors import BusyError, UsageError
from readerd.events import Signal
from readerd.service.http.authentication import check_command
from readerd.service.http.responses import refusal
from readerd.service.remote_commands import RATE_WINDOW, remote_signal
from readerd.values import Input

MAX_BODY = 1024
BODY_TIMEOUT = 2.0
SIGNAL_PATH = "/v1/readers/{name}/signal"
PULSE_PATH = "/v1/switches/{name}/pulse"

Body = TypeVar("Body", bound=Input)


class SignalRequest(Input):
    """What a reader is to show."""

    signal: Signal


class PulseRequest(Input):
    """A pulse has no parameters: its length is in the configuration."""


class Commands:
    """Runs the commands of clients that have the command token."""

    def __init__(self, engine: Engine, settings: HttpSettings) -> None:
        self._engine = engine
        self._settings = settings

    def table(self) -> list[web.RouteDef]:
        """Returns the routes. While commands are off, they answer with how to turn them on."""
        engine = self._engine
        signal = self._guarded(engine.supervisor, self._signal)
        pulse = self._guarded(lambda name: engine.outputs.find("switch", name), self._pulse)
        return [
            web.post(SIGNAL_PATH, signal, name="signal"),
            web.post(PULSE_PATH, pulse, name="pulse"),
        ]

    def _guarded(
        self, find: Callable[[str], object], run: Callable[[str, web.Request], Awaitable[None]]
    ) -> Handler:
        """Returns a command's handler. `find` raises UsageError for an unknown name."""

        async def handle(request: web.Request) -> web.Response:
            if (response := check_command(request, self._settings)) is not None:
                return response
            try:
                find(name := request.match_info["name"])
            except UsageError as error:
                return refusal(404, str(error))
            try:
                await run(name, request)
            except BusyError as error:
                return refusal(429, str(error), {"retry-after": str(ceil(RATE_WINDOW))})
            return web.Response(status=204)

        return handle

    async def _signal(self, name: str, request: web.Request) -> None:
        body = await _read_body(request, SignalRequest)
        await remote_signal(self._engine, name, body.signal)

    async def _pulse(self, name: str, request: web.Request) -> None:
        await _read_body(request, PulseRequest)
        await self._engine.outputs.find("switch", name).pulse("http")


async def _read_body(request: web.Request, model: type[Body]) -> Body:
    """Returns the validated body. An empty one counts as `{}`. Raises UsageError."""
    if request.query:
        raise UsageError(f"{next(iter(request.query))}: unknown; a command takes no query")
    try:
        # The timeout also keeps a command whose body was delayed from firing late.
        async with asyncio.timeout(BODY_TIMEOUT):
            values = json.loads(await request.clone(client_max_size=MAX_BODY).read() or "{}")
    except TimeoutError:
        raise UsageError(f"the body did not come within {BODY_TIMEOUT:g} s") from None
    except web.HTTPRequestEntityTooLarge:
        raise UsageError(f"the body is longer than {MAX_BODY} bytes") from None
    except (ValueError, RecursionError, web.RequestPayloadError):
        values = None
    if not isinstance(values, dict):
        raise UsageError("the body should be a JSON object")
    return model.checked(values)
