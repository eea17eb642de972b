"""Keeps one reader connected: set-up, polling or keep-alive, going offline and reconnecting."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from functools import partial
from math import inf
from time import monotonic
from typing import Any

import anyio

from readerd.api.status import ReaderStatus
from readerd.core.journal import Journal
from readerd.core.presence.host import PresenceHost, Publish
from readerd.core.presence.rules import Policy
from readerd.core.supervision.reader_lock import ReaderLock
from readerd.core.supervision.reconnect_backoff import FIRST_DELAY, Backoff
from readerd.core.supervision.shared_ports import SharedPorts
from readerd.drivers.base import Driver
from readerd.drivers.inspection import Identity
from readerd.drivers.registry import make_driver
from readerd.drivers.settings import ReaderSettings
from readerd.errors import OfflineError, ReaderdError, ReaderTimeoutError
from readerd.events import ReaderEvent, ReaderKind
from readerd.links.base import Link, Tap
from readerd.links.stream import StreamLink
from readerd.timers import timers

TIMEOUTS_IN_A_ROW = 3
SHUT_DOWN_TIMEOUT = 0.5
KEEP_CONNECTION = 15.0
_CAUSES_LOGGED = 8

ExplainOffline = Callable[[str, ReaderSettings, StreamLink[Any] | None], Awaitable[str]]
"""Adds a diagnosis to the cause of a failure. The link is None if the port did not open."""


class Supervisor:
    """Runs one reader's driver for as long as the reader is configured, and tracks its state."""

    def __init__(
        self,
        name: str,
        settings: ReaderSettings,
        ports: SharedPorts,
        journal: Journal,
        publish: Publish,
        explain: ExplainOffline | None,
    ) -> None:
        self.name = name
        self.settings = settings
        self._host = PresenceHost(name, journal, publish, self._wake)
        self.driver: Driver[Any, Any] = make_driver(settings, self._host)
        self._host.configure(
            Policy(
                hold=settings.hold,
                scan_time=self.driver.scan_time,
                confirmations=settings.confirmations,
                debounce=settings.debounce,
                one_at_a_time=self.driver.one_tag_at_a_time,
                can_be_asked=self.driver.can_be_asked,
            )
        )
        self.lock = ReaderLock()
        self.log = self._host.log
        self.state = "starting"
        self.since = datetime.now(UTC)
        self.reason: str | None = None
        self.identity = Identity()
        self.times_online = 0
        self._started = asyncio.Event()
        self.link: Link | None = None
        self._taps: list[Tap] = []
        self._ports = ports
        self._journal = journal
        self._publish_event = publish
        self._explain_offline = explain
        self._causes: set[str] = set()
        self._explained: dict[tuple[str, bool], str] = {}
        self._needs_set_up = False
        self._wake_up: asyncio.Future[None] | None = None
        self._running = anyio.CancelScope()
        self._stopped = asyncio.Event()

    async def run(self) -> None:
        """Connects and reconnects until `stop`."""
        try:
            with self._running, timers().watching_for_stalls():
                await self._host.restore_debounce()
                await self._stay_connected()
        finally:
            self._stopped.set()

    async def stop(self) -> None:
        """Ends open presentations with `shutdown`, restores the reader and closes its port."""
        # Do this only once. A second time would publish the tags reported during `shut_down`.
        if not self._running.cancel_called:
            self._running.cancel()
            self._enter_offline("shutdown", "it was stopped")
            self._host.stop()
        await self._stopped.wait()

    async def wait_started(self) -> None:
        """Waits until the first attempt to connect has succeeded or failed."""
        await self._started.wait()

    async def wait_stopped(self) -> None:
        """Waits until `run` has returned."""
        await self._stopped.wait()

    def status(self, **command_counters: Any) -> ReaderStatus:
        """Returns the reader's status. The command queue supplies its own counters."""
        return ReaderStatus(
            name=self.name,
            driver=self.settings.driver,
            port=self.settings.port,
            state=self.state,
            since=self.since,
            reason=self.reason,
            model=self.identity.model,
            firmware=self.identity.firmware,
            tags=self._host.present,
            arrivals=self._host.arrivals,
            stray_departures=self._host.stray_departures,
            reconnects=max(0, self.times_online - 1),
            label=self.settings.label,
            tampered=self._host.is_tampered,
            **asdict(self._host.counters),
            **command_counters,
        )

    @contextmanager
    def capturing(self, tap: Tap) -> Iterator[None]:
        """Passes the traffic of this connection and of later ones to `tap`."""
        self._taps.append(tap)
        if self.link:
            self.link.taps.append(tap)
        try:
            yield
        finally:
            self._taps.remove(tap)
            if self.link:
                self.link.taps.remove(tap)

    def pause_presence(self) -> None:
        """Keeps tags from departing while a transaction stops the reader's reports."""
        self._host.pause()

    def resume_presence(self, found: str | None) -> None:
        """Undoes `pause_presence`. `found` is the uid of the card that was selected, if any."""
        self._host.resume(found)

    def require_online(self) -> None:
        """Raises OfflineError, with the reason, unless the reader is online."""
        if self.state != "online":
            raise OfflineError(f"{self.name} is offline: {self.reason or 'it is still starting'}")

    async def set_up_again(self) -> None:
        """Repeats the set-up, for the holder of `lock`. If it fails, the supervisor retries."""
        self._needs_set_up = True
        try:
            with suppress(ReaderdError):
                await self._set_up()
        finally:
            self._wake()

    async def _stay_connected(self) -> None:
        backoff = Backoff()
        while True:
            began, times_online = monotonic(), self.times_online
            try:
                async with self._ports.use(self.settings.endpoint, self.driver.open_link) as link:
                    await self._use(link)
            except Exception as error:
                self._go_offline(error, await self._explain(error, None))
            was_online = self.times_online > times_online
            await asyncio.sleep(backoff.advance(was_online=was_online, lasted=monotonic() - began))

    async def _use(self, link: Link) -> None:
        scope = anyio.CancelScope()

        def interrupt(_: object) -> None:
            scope.cancel()

        link.lost.add_done_callback(interrupt)
        self.link = link
        link.taps += self._taps
        times_online = self.times_online
        try:
            with scope:
                await self._serve_through_timeouts(link)
            self._go_offline(OfflineError(link.lost.result()))
        except Exception as error:
            # Diagnose only a reader that never answered. Bytes from before a failure would mislead.
            never_answered = self.times_online == times_online
            self._go_offline(error, await self._explain(error, link) if never_answered else None)
        except asyncio.CancelledError:
            await self._shut_down(link)
            raise
        finally:
            link.lost.remove_done_callback(interrupt)
            self.link = None
            link.taps = [tap for tap in link.taps if tap not in self._taps]

    async def _serve_through_timeouts(self, link: Link) -> None:
        """Keeps a TCP connection for a while after its reader has stopped answering.

        The network may only be stalled, and closing the connection would lose the taps in it.
        """
        times_online, keep_until = self.times_online, -inf
        while True:
            try:
                await self._serve(link)
            except ReaderTimeoutError as error:
                if self.times_online > times_online:
                    times_online, keep_until = self.times_online, monotonic() + KEEP_CONNECTION
                if not (link.liveness.is_remote and monotonic() < keep_until):
                    raise
                self._go_offline(error)
                await asyncio.sleep(FIRST_DELAY)

    async def _serve(self, link: Link) -> None:
        async with self.lock:
            self._host.attach(link.liveness)
            self.driver.attach(link)
            await link.drain_backlog()
            try:
                await self._set_up()
            except ReaderTimeoutError:
                if self.state != "starting":
                    raise
                # Another program may have left half a request in the reader.
                await self._set_up()
        self._go_online()
        timeouts, is_just_set_up = 0, True
        while True:
            try:
                async with self.lock:
                    delay = await self._tend(is_just_set_up)
            except ReaderTimeoutError:
                self._host.reader_failed()
                timeouts += 1
                if timeouts >= TIMEOUTS_IN_A_ROW:
                    raise
            else:
                timeouts = 0
                needs_check = self._host.needs_check and self.driver.is_reporting
                if not (needs_check or self._needs_set_up):
                    await self._sleep(delay)
            is_just_set_up = False

    async def _tend(self, is_just_set_up: bool) -> float:
        """Calls the driver's `tend`, and checks the reader if a tag has fallen silent."""
        if self._needs_set_up:
            await self._set_up()
            is_just_set_up = True
        # Call `tend` first: a polled reader needs no check, which is known after its first poll.
        delay = await self.driver.tend()
        if not self.driver.is_reporting:
            self._host.reader_failed()
        elif self._host.needs_check:
            already = None
            if self.driver.can_be_asked and not is_just_set_up:
                already = await self.driver.check_reporting()
            self._host.reader_works(already or 0.0)
        return delay

    async def _set_up(self) -> None:
        self.identity = await self.driver.set_up()
        self._needs_set_up = False

    async def _sleep(self, delay: float) -> None:
        loop = asyncio.get_running_loop()
        self._wake_up = loop.create_future()
        if delay > 1:
            # Long waits share a timer, so that many idle readers wake the process together.
            slot = timers().call_at(monotonic() + delay, self._wake, coarse=True)
            cancel: Callable[[], None] = partial(timers().cancel, slot, self._wake)
        else:
            cancel = loop.call_later(delay, self._wake).cancel
        try:
            await self._wake_up
        finally:
            cancel()

    def _wake(self, _now: float = 0.0) -> None:
        if self._wake_up and not self._wake_up.done():
            self._wake_up.set_result(None)

    async def _shut_down(self, link: Link) -> None:
        if self.settings.listen_only or link.lost.done() or not self.times_online:
            return
        with anyio.move_on_after(SHUT_DOWN_TIMEOUT, shield=True):
            try:
                async with self.lock:
                    await self.driver.shut_down()
            except Exception as error:
                self.log.warning("could not restore the reader", cause=str(error))

    def _go_online(self) -> None:
        if self._running.cancel_called:
            return
        self.state, self.since, self.reason = "online", datetime.now(UTC), None
        self.times_online += 1
        self._causes.clear()
        self._explained.clear()
        self.log.info("online", model=self.identity.model, firmware=self.identity.firmware)
        self._publish("online")
        self._host.go_online()
        self._started.set()

    async def _explain(self, error: Exception, link: Link | None) -> str | None:
        """Why the port did not open, or the reader on `link` did not answer."""
        if isinstance(link, StreamLink) and isinstance(error, ReaderTimeoutError):
            silent = link
        elif link is None and isinstance(error, OfflineError):
            silent = None
        else:
            return None
        symptom = (str(error), bool(silent and silent.heard))
        explain = self._explain_offline
        if explain and symptom not in self._explained and len(self._explained) < _CAUSES_LOGGED:
            self._explained[symptom] = await explain(str(error), self.settings, silent)
        return self._explained.get(symptom)

    def _go_offline(self, error: Exception, reason: str | None = None) -> None:
        if self._running.cancel_called:
            return
        expected = isinstance(error, ReaderdError)
        cause = str(error) if expected else f"a fault in the driver: {type(error).__name__}"
        cause = reason or cause
        is_news = self.state != "offline"
        self._enter_offline("reader_lost", cause)
        if is_news:
            self._publish("offline")
        if cause not in self._causes and len(self._causes) < _CAUSES_LOGGED:
            self._causes.add(cause)
            self.log.warning("offline", reason=cause, exc_info=None if expected else error)

    def _enter_offline(self, departure: str, cause: str) -> None:
        if self.state != "offline":
            self.since = datetime.now(UTC)
        self.state, self.reason = "offline", cause
        self._host.go_offline(departure)
        self.driver.interrupt()
        self._started.set()
        self.lock.report_loss()

    def _publish(self, kind: ReaderKind) -> None:
        stamp = self._journal.stamp()
        self._publish_event(ReaderEvent(**stamp, kind=kind, reader=self.name, reason=self.reason))
