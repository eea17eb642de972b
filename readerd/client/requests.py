"""Concurrent requests on one connection. No request is ever sent twice."""

import asyncio
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from itertools import count
from typing import Any

from readerd.api.card import Progress
from readerd.client import channel
from readerd.client.channel import Channel, parsing_reply
from readerd.errors import DaemonError, ReaderdError
from readerd.rpc.faults import error_from

_PINGS = 3


@dataclass(frozen=True, slots=True)
class _Pending:
    """A request that has not been answered."""

    answer: asyncio.Future[Any]
    progress: Progress | None
    undo: Callable[[Any], None] | None


class Requests:
    """Matches replies to requests, and pings the daemon while any request is pending."""

    def __init__(self, connection: Channel) -> None:
        self._channel = connection
        self._ids = count(1)
        self._pending: dict[int, _Pending] = {}
        self._loss: ReaderdError | None = None
        self._silent_rounds = 0
        self._ping_timer: asyncio.TimerHandle | None = None
        self._receiving = asyncio.create_task(self._receive())

    @property
    def is_lost(self) -> bool:
        """Whether the connection has ended."""
        return self._loss is not None or self._channel.is_lost

    async def request(
        self,
        method: str,
        params: dict[str, Any],
        *,
        progress: Progress | None = None,
        undo: Callable[[Any], None] | None = None,
    ) -> Any:
        """Sends a request, and returns its result or raises its error.

        If the caller is cancelled and a result still arrives, it is passed to `undo`.
        """
        if self.is_lost:
            message = "the connection to the daemon is lost; nothing was sent"
            raise DaemonError(message, outcome="not_written")
        id = next(self._ids)
        self._channel.send(method, params, id)
        answer = asyncio.get_running_loop().create_future()
        self._pending[id] = _Pending(answer, progress, undo)
        if self._ping_timer is None:
            self._schedule_ping()
        try:
            return await answer
        except BaseException:
            if id in self._pending:
                self.notify("cancel", {"id": id})
            elif undo and not answer.cancelled() and not answer.exception():
                undo(answer.result())
            raise

    def notify(self, method: str, params: dict[str, Any]) -> None:
        """Sends a notification, which gets no reply."""
        self._channel.send(method, params)

    def close(self, error: ReaderdError) -> None:
        """Closes the connection, and fails the pending requests with `error`."""
        self._loss = self._loss or error
        self._channel.close()
        self._receiving.cancel()
        if self._ping_timer:
            self._ping_timer.cancel()
        while self._pending:
            _, pending = self._pending.popitem()
            if not pending.answer.done():
                pending.answer.set_exception(copy(error))

    async def _receive(self) -> None:
        try:
            while (message := await self._channel.receive()) is not None:
                self._silent_rounds = 0
                with parsing_reply():
                    self._deliver(message)
        except ReaderdError as error:
            self.close(error)
        else:
            self.close(unanswered("the daemon went away"))

    def _deliver(self, message: dict[str, Any]) -> None:
        if message.get("method") == "progress":
            self._report(message["params"])
        elif pending := self._pending.get(message.get("id", 0)):
            if pending.answer.done():
                if pending.undo and "result" in message:
                    pending.undo(message["result"])
            elif "error" in message:
                pending.answer.set_exception(error_from(message["error"]))
            else:
                pending.answer.set_result(message["result"])
            del self._pending[message["id"]]

    def _report(self, params: dict[str, Any]) -> None:
        pending = self._pending.get(params["id"])
        if pending and pending.progress and not pending.answer.done():
            try:
                pending.progress(params["done"], params["total"])
            except Exception as error:
                pending.answer.set_exception(error)

    def _schedule_ping(self) -> None:
        # Limit the silence, not the time to the reply, because a dump can take minutes. Count
        # pings, not seconds, so that blocking our own event loop does not look like silence.
        self._ping_timer = asyncio.get_running_loop().call_later(
            channel.SILENCE_TIMEOUT / _PINGS, self._ping
        )

    def _ping(self) -> None:
        self._ping_timer = None
        if not self._pending:
            self._silent_rounds = 0
            return
        self._silent_rounds += 1
        if self._silent_rounds >= _PINGS:
            self.close(unanswered(f"the daemon was silent for {channel.SILENCE_TIMEOUT:g} s"))
        else:
            self._channel.send("ping", {}, next(self._ids))
            self._schedule_ping()


def unanswered(cause: str) -> DaemonError:
    """Returns the error for a request that was sent and will get no reply."""
    message = f"{cause}; it is unknown whether the request was carried out"
    return DaemonError(message, outcome="unknown")
