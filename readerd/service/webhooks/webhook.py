"""Delivers the events of one webhook: one at a time, in order, and at least once."""

import asyncio
from dataclasses import dataclass, field
from math import inf
from time import monotonic, time

import anyio

from readerd.api.queries import Filter
from readerd.api.status import OutputStatus
from readerd.config.webhooks import WebhookSettings, signing_key
from readerd.core.journal import Journal, JournalSubscription
from readerd.errors import JournalError, UsageError
from readerd.events import Event, GapEvent
from readerd.log import get_logger
from readerd.service.http_client import HttpClient, HttpError
from readerd.service.webhooks.cursor import StoredCursor
from readerd.service.webhooks.retries import backoff, retry_after
from readerd.service.webhooks.signature import webhook_headers

REQUEST_TIMEOUT = 15.0
MIN_REQUEST_TIMEOUT = 1.0
SAVE_INTERVAL = 1.0
FLUSH_TIMEOUT = 0.4
_RESTART_DELAY = 5.0
_CAUSES_LOGGED = 8
_TRY_LATER = (408, 425, 429)


@dataclass
class _Delivery:
    """The event that is being delivered."""

    event: Event
    cursor: str
    """A subscription from here gets the event again."""
    expires: float
    """When it becomes older than `max_age`, on the monotonic clock."""
    failure: str | None = None
    scope: anyio.CancelScope = field(default_factory=anyio.CancelScope)


class Webhook:
    """One endpoint, with its own subscription, connection and task."""

    def __init__(self, name: str, settings: WebhookSettings, journal: Journal, since: str) -> None:
        """Starts to deliver the events after the cursor `since`."""
        self.settings = settings
        self._name = name
        self._journal = journal
        self._since = since
        self._key = signing_key(settings.secret) if settings.secret else None
        self._stored = StoredCursor(journal, name)
        self._log = get_logger(webhook=name)
        self._events: JournalSubscription | None = None
        self._delivery: _Delivery | None = None
        self._not_before = 0.0
        self._reason: str | None = None
        self._logged_causes: set[str] = set()
        self._save()
        self._tasks = [asyncio.create_task(self._run(), name=f"readerd:webhook-{name}")]
        if settings.max_age is None:
            self._tasks.append(asyncio.create_task(self._keep_saving(), name="readerd:cursor"))

    @property
    def cursor(self) -> str:
        """Every event up to this cursor has been delivered, skipped or filtered out."""
        if self._delivery:
            return self._delivery.cursor
        return self._events.cursor if self._events else self._since

    def status(self) -> OutputStatus:
        """Returns the result of the last attempt, and the number of events that wait."""
        has_cursor = self.settings.max_age is None
        return OutputStatus(
            type="webhook",
            name=self._name,
            state="failing" if self._reason else "ok",
            reason=self._reason,
            address=str(self.settings.url),
            backlog=self._journal.count_after(self.cursor) if has_cursor else None,
        )

    async def skip(self) -> Event:
        """Gives up the event that could not be delivered, and returns it.

        Raises UsageError unless an event is waiting after a failed attempt.
        """
        delivery = self._delivery
        if delivery is None or delivery.failure is None:
            raise UsageError(f"the webhook {self._name!r} has no failed event to skip")
        delivery.scope.cancel()
        self._delivery, self._reason, self._not_before = None, None, 0.0
        self._save()
        self._log_skipped("an event was skipped on request", delivery)
        return delivery.event

    async def stop(self) -> None:
        """Sends the last events if the endpoint takes them quickly, and stores the cursor."""
        with anyio.move_on_after(FLUSH_TIMEOUT):
            while not (self._reason or self._is_caught_up()):
                await asyncio.sleep(0.005)
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        self._save()

    def _is_caught_up(self) -> bool:
        return bool(self._events and self._events.caught_up and not self._delivery)

    def _save(self) -> None:
        self._stored.save(self.cursor if self.settings.max_age is None else None)

    async def _keep_saving(self) -> None:
        # Poll the cursor, since it also moves past events that the filter leaves out.
        while True:
            await asyncio.sleep(SAVE_INTERVAL)
            self._stored.save_later(self.cursor)

    async def _run(self) -> None:
        while True:
            try:
                return await self._follow()
            except JournalError as error:
                self._note_failure(str(error))
            except Exception as error:
                self._note_failure(f"a bug in readerd: {type(error).__name__}", bug=error)
            await asyncio.sleep(_RESTART_DELAY)

    async def _follow(self) -> None:
        filters = self.settings.model_dump(include={"readers", "kinds", "max_age"})
        # On a connection that is kept, a request that was given up could still arrive late.
        keep_alive = self.settings.max_age is None
        async with (
            HttpClient(ca_file=self.settings.ca_file, keep_alive=keep_alive) as client,
            self._journal.subscribe(Filter(**filters, since=self._since)) as events,
        ):
            self._events = events
            try:
                before = events.cursor
                async for event in events:
                    expires = monotonic() + (self.settings.max_age or inf) - events.age
                    self._delivery = _Delivery(event, _resume_at(event, before, events), expires)
                    with self._delivery.scope:
                        await self._deliver(client, self._delivery)
                    self._delivery, before = None, events.cursor
            finally:
                self._since = self.cursor
                self._events = self._delivery = None

    async def _deliver(self, client: HttpClient, delivery: _Delivery) -> None:
        """Repeats the request until the endpoint takes the event, or the event is too old."""
        delays, due = backoff(), self._not_before
        while due <= delivery.expires:
            # Loop, because uvloop's timers can fire early.
            while (pause := due - monotonic()) > 0:
                await asyncio.sleep(pause)
            if monotonic() > delivery.expires:
                break
            if (failure := await self._attempt(client, delivery)) is None:
                if self._logged_causes:
                    self._log.info("the webhook works again")
                self._reason = None
                self._logged_causes.clear()
                return
            delivery.failure = failure
            due = max(monotonic() + next(delays), self._not_before)
        self._log_skipped("an event was skipped because of max_age", delivery)

    async def _attempt(self, client: HttpClient, delivery: _Delivery) -> str | None:
        """Returns the cause of the failure, or None if the endpoint took the event."""
        event, settings = delivery.event, self.settings
        body = event.model_dump_json().encode()
        own = webhook_headers(event.id, int(time()), body, self._key)
        headers = settings.headers | own | {"Content-Type": "application/json"}
        # Do not let a slow connection deliver an event long after its max_age.
        timeout = min(REQUEST_TIMEOUT, max(MIN_REQUEST_TIMEOUT, delivery.expires - monotonic()))
        advice = ""
        try:
            reply = await client.request(
                "POST", settings.url, headers=headers, body=body, timeout=round(timeout, 2)
            )
        except HttpError as error:
            cause = str(error)
        else:
            if reply.ok:
                return None
            cause = str(reply)
            self._not_before = monotonic() + retry_after(reply.headers, time())
            if reply.status // 100 == 4 and reply.status not in _TRY_LATER and not settings.max_age:
                advice = (
                    f" for the event {event.cursor or event.id} ({event.kind}); fix the endpoint, "
                    f"or give that event up with `readerd skip {self._name}`"
                )
        self._note_failure(cause + advice)
        return cause

    def _note_failure(self, reason: str, bug: Exception | None = None) -> None:
        self._reason = reason
        if reason not in self._logged_causes and len(self._logged_causes) < _CAUSES_LOGGED:
            self._logged_causes.add(reason)
            self._log.warning("the webhook is failing", cause=reason, exc_info=bug)

    def _log_skipped(self, message: str, delivery: _Delivery) -> None:
        event, cause = delivery.event, delivery.failure or self._reason
        self._log.warning(message, id=event.id, cursor=event.cursor, kind=event.kind, cause=cause)


def _resume_at(event: Event, before: str, events: JournalSubscription) -> str:
    """Returns the latest cursor from which a subscription gets `event` again."""
    if event.seq is not None:
        return f"{event.journal}:{event.seq - 1}"
    # The subscription is already past a gap that it reports, but not past an unstored event.
    return before if isinstance(event, GapEvent) else events.cursor
