"""Brings one relay into the state that its rules want, and reports what happens."""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from math import inf

from readerd.api.status import OutputStatus
from readerd.clock import uptime
from readerd.config.switches import SwitchSettings
from readerd.core.journal import Journal
from readerd.errors import LinkError, ReaderdError, UsageError
from readerd.events import SwitchEvent, SwitchKind, TagEvent
from readerd.log import get_logger
from readerd.service.remote_commands import RateLimit, refuse_after_stall
from readerd.service.switches.deadline import run_before
from readerd.service.switches.relay import Relay
from readerd.service.switches.rules import ON_TIMEOUT, Request, SwitchRules

OFF_TIMEOUT = 2.0
"""For one attempt to turn off."""
STOP_TIMEOUT = 0.8
"""For all attempts at a stop, if no "on" has been sent since the last confirmed "off"."""
STOP_TIMEOUT_WHILE_ON = 5.0
FIRST_RETRY = 0.1
MAX_RETRY = 2.0
LATE_ON_TIME = 30.0
"""How long an unconfirmed "on" is expected to still take effect, in a slow relay or a proxy."""
REPEAT_OFF_EVERY = 2.0
# An attempt that is no longer wanted gets this long to finish, so that requests stay in order.
_HANDOVER = 0.25
_NO_ANSWER = "no answer in time"


class Switch:
    """One switch. Its `run` sends one request at a time, and never queues one."""

    def __init__(self, name: str, settings: SwitchSettings, relay: Relay, journal: Journal) -> None:
        self.name = name
        self._can_pulse = settings.pulse is not None
        self.is_on: bool | None = None
        """What the relay last confirmed. None before that, and after a failed attempt."""
        self._reader = settings.reader
        self._relay = relay
        self._journal = journal
        self._rules = SwitchRules(settings.pulse, settings.grace)
        self._rate_limit = RateLimit()
        self._log = get_logger(switch=name)
        self._is_stopping = False
        self._may_be_on = False
        self._sent_at = self._repeat_off_until = -inf
        self._unanswered: dict[Request, asyncio.Future[str | None]] = {}
        """Each request gets an event. Its future gets the reason if it failed, or else None."""
        self._attempt: tuple[bool, asyncio.Timeout] | None = None
        self._cause = _NO_ANSWER
        self._on_failure: str | None = None
        self._off_failure: str | None = None
        self._retry = FIRST_RETRY
        self._wakeup = asyncio.Event()
        self._settled_off = asyncio.Event()

    @property
    def is_wanted(self) -> bool:
        """Whether it is on, or is being turned on."""
        return self._rules.wanted

    def status(self) -> OutputStatus:
        """Returns the switch's health. It is failing until the relay does what it failed to do."""
        reason = self._off_failure or self._on_failure
        return OutputStatus(
            type="switch",
            name=self.name,
            state="failing" if reason else "ok",
            reason=reason,
            address=self._relay.address,
        )

    async def pulse(self, origin: str) -> None:
        """Starts a pulse, and returns once the relay has confirmed "on".

        Raises UsageError without the setting `pulse`, BusyError past the rate limit or after a
        stall, and LinkError if it failed.
        """
        if not self._can_pulse:
            raise UsageError(f"{self.name} has no pulse setting: only a resting tag turns it on")
        if self._is_stopping:
            raise LinkError(f"{self.name}: the daemon is stopping")
        refuse_after_stall()
        self._rate_limit.count(self.name)
        request = self._rules.request(origin, uptime())
        self._note_change()
        if failure := await asyncio.shield(self._unanswered[request]):
            raise LinkError(f"{self.name}: {failure}")

    def follow(self, event: TagEvent, age: float) -> None:
        """Applies an event of the switch's reader, which is `age` seconds old."""
        if self._is_stopping:
            return
        if event.fresh and event.access == "granted" and age >= ON_TIMEOUT:
            self._record("failed", f"not turned on for tag: the arrival was {age:.1f} s old")
        self._rules.follow(event, uptime(), age)
        self._note_change()

    def keep_only(self, uids: Collection[str]) -> None:
        """Departures may have been missed: only these tags are on the reader."""
        self._rules.keep_only(uids, uptime())
        self._note_change()

    def retry_now(self) -> None:
        """Ends the pause between two attempts, since the relay may be back."""
        self._wakeup.set()

    async def turn_off(self, reason: str, timeout: float = OFF_TIMEOUT) -> None:
        """Sends "off" whatever the state, and waits up to `timeout` for it to be confirmed."""
        self._rules.turn_off(reason)
        self.is_on, self._retry = None, FIRST_RETRY
        self._settled_off.clear()
        self._note_change()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._settled_off.wait(), timeout)

    async def stop(self) -> None:
        """Turns off for good. The caller then cancels `run`."""
        self._is_stopping = True
        await self.turn_off("shutdown", STOP_TIMEOUT_WHILE_ON if self._may_be_on else STOP_TIMEOUT)
        if self.is_on is not False:
            self._record("failed", f"not turned off at shutdown, and may be on: {self._cause}")
        self._fail_dropped_requests()

    async def run(self) -> None:
        """Works towards the wanted state, until cancelled."""
        rules = self._rules
        while True:
            self._wakeup.clear()
            rules.expire(uptime())
            self._fail_dropped_requests()
            if rules.requests:
                await self._try_on(list(rules.requests))
            elif rules.off_at is not None:
                await self._sleep(rules.off_at - uptime())
            elif self.is_on is not False:
                await self._try_off()
            else:
                self._settled_off.set()
                await self._stay_off()

    async def _try_on(self, requests: list[Request]) -> None:
        deadline = min(request.deadline for request in requests)
        self._may_be_on = True
        if await self._send(True, deadline - uptime()):
            self._on_failure = self._off_failure = None
            self._rules.confirmed(requests, uptime())
            for request in requests:
                self._record("on", request.origin)
                self._unanswered.pop(request).set_result(None)
        else:
            self._repeat_off_until = uptime() + LATE_ON_TIME
            await self._sleep(min(FIRST_RETRY, deadline - uptime()))

    async def _try_off(self) -> None:
        reason = self._rules.off_reason
        if await self._send(False, OFF_TIMEOUT):
            self._may_be_on = False
            if self._off_failure:  # the relay was away, which also explains a failed "on"
                self._log.info("the switch works again")
                self._on_failure = self._off_failure = None
            self._record("off", reason)
        elif not self._rules.wanted:
            is_new, self._off_failure = not self._off_failure, f"not turned off: {self._cause}"
            if is_new:
                self._record("failed", self._off_failure)
            pause, self._retry = self._retry, min(2 * self._retry, MAX_RETRY)
            await self._sleep(pause)

    async def _stay_off(self) -> None:
        """Waits for a change. Repeats "off" meanwhile, if an earlier "on" may still overtake it."""
        if self._sent_at > self._repeat_off_until:
            await self._sleep(inf)
        elif (pause := self._sent_at + REPEAT_OFF_EVERY - uptime()) > 0:
            await self._sleep(pause)
        else:
            await self._send(False, OFF_TIMEOUT)

    async def _send(self, on: bool, timeout: float) -> bool:
        """Makes one attempt. Returns whether the relay confirmed it."""
        self._sent_at = uptime()
        try:
            async with asyncio.timeout(timeout) as limit:
                self._attempt = on, limit
                await run_before(self._sent_at + timeout if on else inf, self._relay.set(on))
        except TimeoutError:
            # Keep the previous cause if this attempt had too little time to get an answer.
            if timeout > _HANDOVER:
                self._cause = _NO_ANSWER
        except ReaderdError as error:
            self._cause = str(error)
        except Exception as error:  # whatever happens, "off" must still be sent
            if self._cause != (cause := f"a bug in readerd: {type(error).__name__}"):
                self._log.exception("the switch failed")
            self._cause = cause
        else:
            self.is_on, self._cause, self._retry = on, _NO_ANSWER, FIRST_RETRY
            return True
        finally:
            self._attempt = None
        self.is_on = None
        return False

    def _note_change(self) -> None:
        loop = asyncio.get_running_loop()
        for request in self._rules.requests:
            self._unanswered.setdefault(request, loop.create_future())
        self._wakeup.set()
        if self._attempt:
            on, limit = self._attempt
            if on != self._rules.wanted and not limit.expired():
                limit.reschedule(min(limit.when() or inf, loop.time() + _HANDOVER))

    def _fail_dropped_requests(self) -> None:
        rules = self._rules
        for request in [one for one in self._unanswered if one not in rules.requests]:
            is_overdue = uptime() >= request.deadline
            cause = self._cause if is_overdue else f"no longer wanted ({rules.off_reason})"
            failure = f"not turned on for {request.origin}: {cause}"
            if is_overdue:
                self._on_failure = failure
            self._record("failed", failure)
            self._unanswered.pop(request).set_result(failure)

    async def _sleep(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(None if seconds == inf else seconds):
                await self._wakeup.wait()

    def _record(self, kind: SwitchKind, reason: str) -> None:
        if kind == "failed":
            self._log.warning("the switch failed", cause=reason, relay=self._relay.address)
        self._journal.record(
            SwitchEvent(
                **self._journal.stamp(),
                kind=kind,
                switch=self.name,
                reader=self._reader,
                reason=reason,
            )
        )
