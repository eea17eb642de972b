"""Captures a reader's traffic. Only redacted bytes leave this module."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic

from readerd.api.traffic import Traffic, TrafficStream
from readerd.core.supervision.supervisor import Supervisor
from readerd.drivers.inspection import Decoder, Piece
from readerd.drivers.settings import ReaderSettings
from readerd.errors import BusyError, UnsupportedError
from readerd.links.base import Direction

# Playing a capture needs none of these, and they say where and for whom the reader works.
_NOT_CAPTURED = {"driver", "port", "rs485", "label", "allow", "read", "verify"}
MAX_UNREAD = 10_000
_FLUSH_AFTER = 0.2


class _Capture(TrafficStream):
    """Decodes and redacts a link's bytes, and queues the frames for one consumer."""

    def __init__(self, decoder: Decoder, settings: ReaderSettings) -> None:
        self.settings = settings.model_dump(
            mode="json", exclude_defaults=True, exclude=_NOT_CAPTURED, context={"capture": True}
        )
        self._decoder = decoder
        self._began = self._last_at = monotonic()
        self._queue: asyncio.Queue[Traffic | BusyError | None] = asyncio.Queue()
        self._flush: asyncio.TimerHandle | None = None
        self._ended = False

    async def __anext__(self) -> Traffic:
        item = None if self._ended and self._queue.empty() else await self._queue.get()
        if isinstance(item, Traffic):
            return item
        raise item or StopAsyncIteration

    def feed(self, direction: Direction, data: bytes) -> None:
        if self._ended:
            return
        self._last_at = monotonic()
        if self._flush:
            self._flush.cancel()
        self._flush = asyncio.get_running_loop().call_later(
            _FLUSH_AFTER, lambda: self._put(self._decoder.flush())
        )
        self._put(self._decoder.feed(direction, data))

    def end(self, why: BusyError | None = None) -> None:
        if self._flush:
            self._flush.cancel()
        if not self._ended:
            self._ended = True
            self._queue.put_nowait(why)

    def _put(self, pieces: list[Piece]) -> None:
        if self._queue.qsize() >= MAX_UNREAD:
            self.end(BusyError(f"the capture fell more than {MAX_UNREAD} frames behind"))
            return
        for piece in pieces:
            self._queue.put_nowait(
                Traffic(
                    time=round(self._last_at - self._began, 6),
                    direction=piece.direction,
                    data=piece.blanked,
                    summary=piece.summary,
                    has_blanks=piece.has_blanks,
                )
            )


@asynccontextmanager
async def capture_traffic(supervisor: Supervisor) -> AsyncIterator[TrafficStream]:
    """Captures until the reader is stopped. Raises UnsupportedError if it has no decoder."""
    decoder = supervisor.driver.decoder(supervisor.settings)
    if decoder is None:
        driver = supervisor.settings.driver
        raise UnsupportedError(f"the driver {driver!r} has no decoder to redact keys with")
    traffic = _Capture(decoder, supervisor.settings)
    stopping = asyncio.create_task(supervisor.wait_stopped())
    stopping.add_done_callback(lambda _: traffic.end())
    try:
        with supervisor.capturing(traffic.feed):
            yield traffic
    finally:
        stopping.cancel()
