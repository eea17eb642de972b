"""Completes one reader's arrivals, and passes its events on to the journal in order."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from readerd.core.arrivals.card_steps import CardSteps
from readerd.core.arrivals.decisions import Decisions
from readerd.core.journal import Journal
from readerd.core.transactions.command_queue import CommandQueue
from readerd.errors import NoCardError, ReaderdError
from readerd.events import ReaderEvent, Signal, TagEvent
from readerd.log import get_logger

MAX_WAIT = 3.0
"""The seconds for which an arrival waits for its card to be verified and read."""
MAX_WAITING = 256
_LEFT = "the card left before it could be read"


@dataclass(eq=False)
class _Waiting:
    """An event that waits for its card's steps, or for those of an earlier arrival."""

    event: TagEvent | ReaderEvent
    is_ready: bool
    results: dict[str, Any] = field(default_factory=dict)
    """The event's fields from the steps that have ended."""
    is_selected: bool = False


class ArrivalPipeline:
    """Takes the events of one reader. Each is published exactly once, whatever its card does."""

    def __init__(
        self,
        journal: Journal,
        queue: CommandQueue,
        answer: Callable[[Signal], None],
        steps: CardSteps,
        decisions: Decisions,
    ) -> None:
        self._journal = journal
        self._queue = queue
        self._answer = answer
        self._steps = steps
        self._decisions = decisions
        self._waiting: deque[_Waiting] = deque()
        self._tasks: set[asyncio.Task[None]] = set()

    def take(self, event: TagEvent | ReaderEvent) -> None:
        """Publishes the event now, or once the arrivals up to it are complete."""
        needs_card = event.kind == "arrived" and self._steps.are_configured
        if not (needs_card or self._waiting):
            self._publish(event)
        elif event.kind != "present":
            waiting = _Waiting(event, is_ready=not needs_card)
            self._waiting.append(waiting)
            if isinstance(event, TagEvent) and needs_card:
                self._start(waiting, event)
            elif isinstance(event, TagEvent) and event.reason != "untracked":
                self._give_up_on(event.uid)
            if len(self._waiting) >= MAX_WAITING:
                self.flush("too many events waited for this card to be read")

    def flush(self, cause: str) -> None:
        """Publishes every waiting event. The steps that have not ended fail for this cause."""
        for waiting in list(self._waiting):
            self._complete(waiting, cause)

    def _start(self, waiting: _Waiting, arrival: TagEvent) -> None:
        task = asyncio.create_task(self._run_steps(waiting, arrival), name="readerd:arrival")
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

        def expire() -> None:
            if not waiting.is_ready:
                self._complete(waiting, f"the card was not read within {MAX_WAIT:g} s")
                task.cancel()

        timer = asyncio.get_running_loop().call_later(MAX_WAIT, expire)
        task.add_done_callback(lambda _: timer.cancel())

    def _give_up_on(self, uid: str) -> None:
        """The tag has departed. A later one with the same uid must not be read in its place."""
        for waiting in list(self._waiting):
            if getattr(waiting.event, "uid", None) == uid and not waiting.is_selected:
                self._complete(waiting, _LEFT)

    async def _run_steps(self, waiting: _Waiting, arrival: TagEvent) -> None:
        try:
            if waiting.is_ready:
                return
            async with self._queue.exclusive(2 * MAX_WAIT, pauses=True, urgent=True) as transaction:
                try:
                    access = await transaction.select(arrival.uid)
                    if waiting.is_ready:
                        raise NoCardError(_LEFT)
                    waiting.is_selected = True
                    async with transaction.step():
                        await self._steps.run(access, transaction.checkpoint, waiting.results)
                except ReaderdError as error:
                    self._complete(waiting, str(error))
                # Publish within the block, so that the event does not wait for the reader's reset.
                self._complete(waiting)
        except ReaderdError as error:
            self._complete(waiting, str(error))
        except Exception as error:
            get_logger(reader=arrival.reader).exception("a fault in the driver")
            self._complete(waiting, f"a fault in the driver: {type(error).__name__}")
        finally:
            self._complete(waiting, "reading the card was cancelled")

    def _complete(self, waiting: _Waiting, failure: str | None = None) -> None:
        """Ends an event's wait. Only the first call counts."""
        if not waiting.is_ready:
            waiting.is_ready = True
            failed = {} if failure is None else self._steps.failed(failure)
            waiting.event = waiting.event.model_copy(update=failed | waiting.results)
        while self._waiting and self._waiting[0].is_ready:
            self._publish(self._waiting.popleft().event)

    def _publish(self, event: TagEvent | ReaderEvent) -> None:
        if isinstance(event, ReaderEvent):
            self._journal.record(event)
            return
        event = self._decisions.apply(event)
        if event.kind == "present":
            self._journal.offer(event)
            return
        self._journal.record(event)
        if event.kind == "arrived":
            self._queue.note_arrival()
            if event.fresh and event.access:
                self._answer("ok" if event.access == "granted" else "refused")
