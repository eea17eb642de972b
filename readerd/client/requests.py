"""Any number of requests at once on one connection. None is ever sent twice."""

import asyncio
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from itertools import count
from typing import Any

from readerd.api.card import Progress
from readerd.client import channel
from readerd.client.channel import Channel, understood
from readerd.errors import DaemonError, ReaderdError
from readerd.rpc.faults import error_from

_PINGS = 3


@dataclass(frozen=True, slots=True)
class _Pending:
    answer: asyncio.Future[Any]
    progress: Progress | None
    undo: Callable[[Any], None] | None


class Requests:
    def __init__(self, connection: Channel) -> None:
        self._channel = connection
        self._ids = count(1)
        self._pending: dict[int, _Pending] = {}
        self._loss: ReaderdError | None = None
        self._silent_rounds = 0
        self._watch: asyncio.TimerHandle | None = None
        self._receiving = asyncio.create_task(self._receive())

    @property
    def is_lost(self) -> bool:
        return self._loss is not None or self._channel.is_lost

    async def ask(
        self,
        method: str,
        params: dict[str, Any],
        *,
        progress: Progress | None = None,
        undo: Callable[[Any], None] | None = None,
    ) -> Any:
        """`undo` gets a result that came although the caller had given up."""
        if self.is_lost:
            message = "the connection to the daemon is lost; nothing was sent"
            raise DaemonError(message, outcome="not_written")
        id = next(self._ids)
        self._channel.send(method, params, id)
        answer = asyncio.get_running_loop().create_future()
        self._pending[id] = _Pending(answer, progress, undo)
        if self._watch is None:
            self._keep_watch()
        try:
            return await answer
        except BaseException:
            if id in self._pending:
                self.tell("cancel", {"id": id})
            elif undo and not answer.cancelled() and not answer.exception():
                undo(answer.result())
            raise

    def tell(self, method: str, params: dict[str, Any]) -> None:
        self._channel.send(method, params)

    def close(self, why: ReaderdError) -> None:
        self._loss = self._loss or why
        self._channel.close()
        self._receiving.cancel()
        if self._watch:
            self._watch.cancel()
        while self._pending:
            _, pending = self._pending.popitem()
            if not pending.answer.done():
                pending.answer.set_exception(copy(why))

    async def _receive(self) -> None:
        try:
            while (message := await self._channel.receive()) is not None:
                self._silent_rounds = 0
                with understood():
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

    def _keep_watch(self) -> None:
        # A dump may rightly take minutes, so the bound is on silence, not on the answer. Rounds
        # are counted, not seconds: the time that this program blocks its own loop is no silence.
        self._watch = asyncio.get_running_loop().call_later(channel.SILENCE / _PINGS, self._check)

    def _check(self) -> None:
        self._watch = None
        if not self._pending:
            self._silent_rounds = 0
            return
        self._silent_rounds += 1
        if self._silent_rounds >= _PINGS:
            self.close(unanswered(f"the daemon said nothing for {channel.SILENCE:g} s"))
        else:
            self._channel.send("ping", {}, next(self._ids))
            self._keep_watch()


def unanswered(cause: str) -> DaemonError:
    message = f"{cause}; it is unknown whether the request was carried out"
    return DaemonError(message, outcome="unknown")
