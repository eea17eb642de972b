"""Runs the handshake over a link, with deadlines, and leaves the head in its ground state."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Any

from readerd.drivers.balluff.codec import In, Inputs, Out
from readerd.drivers.balluff.commands import BalluffCommand, Read
from readerd.drivers.balluff.handshake import Flow, Handshake
from readerd.drivers.balluff.reporter import Reporter
from readerd.drivers.balluff.settings import BalluffSettings
from readerd.drivers.balluff.sightings import Stay, TagTracker
from readerd.drivers.balluff.statuses import NO_TAG
from readerd.drivers.base import Host
from readerd.errors import (
    NoCardError,
    OfflineError,
    ReaderdError,
    ReaderError,
    ReaderTimeoutError,
    WrongCardError,
)
from readerd.links.image import ImageLink
from readerd.links.image_port import is_modbus

_SHORTEST_WAIT = 0.001
# After a reset or a fault, the head may need this long to find a resting tag again.
_RECOVERY_TIME = 1.0
# In a longer gap between two polls, a tag may have been swapped or a PLC's job run unseen.
_LONGEST_GAP = 1.0


class Exchange:
    """Polls one head and runs its jobs. After a job ends early, the next call resets the head.

    Its coroutines raise OfflineError, ReaderTimeoutError, or ReaderError for inconsistent inputs.
    """

    def __init__(
        self,
        link: ImageLink,
        settings: BalluffSettings,
        host: Host,
        tracker: TagTracker,
        reporter: Reporter,
    ) -> None:
        self.interrupted = False
        """While this is set, every call fails."""
        self._link = link
        self._settings = settings
        self._host = host
        self._tracker = tracker
        self._window = settings.window()
        self._framing = settings.framing
        self._handshake = Handshake(self._framing)
        self._lock = asyncio.Lock()
        self._in_ground_state = True
        self._written = b""
        self._first_wait = 0.0
        self._sampled_at = inf
        self._reporter = reporter
        self._recovering_until = inf

    async def take_over(self, is_first_time: bool) -> None:
        """Cancels any job that another program, or this one before a crash, left running.

        The first reset also proves that the outputs reach the processor.
        """
        async with self._lock:
            inputs = await self._sample()
            outputs = await self._read_outputs()
            # Nothing is written until the inputs look like a processor's.
            self._require_health(inputs.header | (In.BB if outputs[0] & Out.GR else 0))
            self._handshake = Handshake(self._framing, self._settings.tag_page_size, outputs)
            if is_first_time or not inputs.is_idle or outputs != self._handshake.outputs:
                await self._reset(inputs)

    async def poll(self) -> None:
        """Reads the inputs and passes them to the tracker."""
        async with self._lock:
            await self._poll()

    async def settle(self) -> None:
        """Resets the head if a job was left unfinished."""
        if not self._in_ground_state:
            await self.poll()

    async def fetch_uid(self) -> None:
        """Reads the uid with a job, if the tracker needs it. Raises CardError if that fails."""
        if self._tracker.needs_uid:
            async with self._lock:
                await self._poll_and_identify()

    async def run(self, command: BalluffCommand[Any], stay: Stay | None = None) -> bytes:
        """Runs a job, and returns the data that it read. Raises the error for its status code.

        With `stay`, it raises NoCardError instead of reaching another tag.
        """
        has_started = False
        try:
            async with self._lock:
                inputs = await (self._poll_and_identify() if stay else self._poll())
                inputs = await self._ready(inputs, stay)
                has_started = True
                return await self._run(command, inputs, stay)
        except ReaderdError as error:
            if command.WRITES_TAG:
                has_data = command.FLOW is Flow.READ or self._handshake.sent > 0
                error.outcome = "unknown" if has_started and has_data else "not_written"
            raise

    async def _read_outputs(self) -> bytes:
        try:
            return await self._link.read_outputs(self._window)
        except OfflineError:
            if self._link.lost.done() or not is_modbus(self._settings.port):
                raise
            return b"\0"  # some gateways have write-only registers

    async def _poll_and_identify(self) -> Inputs:
        inputs = await self._poll()
        stay = self._tracker.stay
        if stay is None or not self._tracker.needs_uid:
            return inputs
        read = Read.checked({"address": stay.uid_range.start, "count": len(stay.uid_range)})
        self._tracker.identify(await self._run(read, await self._ready(inputs, stay), stay))
        return await self._poll()

    async def _ready(self, inputs: Inputs, stay: Stay | None) -> Inputs:
        if not inputs.is_idle:
            inputs = await self._reset(inputs)
            self._see(inputs)
        if stay and self._tracker.stay is None:
            raise NoCardError("the tag has left", code=NO_TAG)
        if stay and self._tracker.stay is not stay:
            raise WrongCardError("the tag has left, and another has come")
        return inputs

    async def _run(self, command: BalluffCommand[Any], idle: Inputs, stay: Stay | None) -> bytes:
        self._in_ground_state = False
        self._tracker.invalidate_buffer()
        self._handshake.start(command.job(), idle)
        try:
            self._see(await self._run_handshake(command.seconds(), self._guard(command, stay)))
        except NoCardError:
            # Reset the head now: in dynamic mode, the job would run on the next tag that comes.
            with suppress(ReaderdError):
                await self._poll()
            raise
        self._in_ground_state = True
        if self._handshake.error:
            raise self._handshake.error
        if stay and self._tracker.stay is not stay and not command.WRITES_TAG:
            raise NoCardError(f"{command.NAME}: the tag has left")
        return self._handshake.received

    def _guard(self, command: BalluffCommand[Any], stay: Stay | None) -> Callable[[Inputs], bool]:
        """Returns a check for each buffer of a job, which is true while the job waits for a tag."""
        settings = self._settings
        tag_timeout = settings.dynamic_wait if settings.dynamic else settings.timeout
        give_up_at = inf

        def guard(inputs: Inputs) -> bool:
            nonlocal give_up_at
            self._see(inputs, busy=True)
            if self._handshake.is_ending and In.BB in inputs.header:
                return False
            self._require_health(inputs.header)
            has_tag = In.CP in inputs.header
            # With no tag and no dynamic mode, wait for the processor's own error code instead.
            if stay and self._tracker.stay is not stay and (has_tag or settings.dynamic):
                raise NoCardError(f"{command.NAME}: the tag has left")
            if has_tag or not command.USES_CARD or inputs.header & (In.AA | In.AE) != In.AA:
                return False
            give_up_at = min(give_up_at, monotonic() + tag_timeout)
            if monotonic() > give_up_at:
                raise NoCardError(f"{command.NAME}: no tag came within {tag_timeout:g} s")
            return True

        return guard

    async def _poll(self) -> Inputs:
        inputs = await self._sample()
        if not self._in_ground_state:
            inputs = await self._reset(inputs)
        self._require_health(inputs.header)
        self._see(inputs)
        stay = self._tracker.stay
        if stay is None or stay.tag:
            self._reporter.still_there(stay.tag if stay else None)
        return inputs

    def _see(self, inputs: Inputs, *, busy: bool = False) -> None:
        self._tracker.see(inputs, busy=busy, recovering=self._is_recovering)

    @property
    def _is_recovering(self) -> bool:
        return monotonic() < self._recovering_until

    async def _reset(self, before: Inputs) -> Inputs:
        self._in_ground_state, self._written = False, b""
        # While the head recovers, as from a reset that was cancelled, a clear CP proves nothing.
        if before.is_working and (In.CP in before.header or not self._is_recovering):
            self._see(before, busy=True)
        had_tag = In.CP in before.header or self._tracker.stay is not None
        self._handshake.reset()
        self._tracker.invalidate_buffer()
        self._tracker.recheck_uid()
        inputs = await self._run_handshake(0.0, lambda inputs: False)
        # Wait for the tag here, so that a transaction can go on with it.
        while had_tag and inputs.is_working and self._is_recovering:
            await asyncio.sleep(self._settings.interval)
            inputs = await self._sample()
        self._in_ground_state = True
        return inputs

    async def _run_handshake(self, seconds: float, guard: Callable[[Inputs], bool]) -> Inputs:
        """Takes the handshake to its end, and returns the last inputs."""
        handshake, longest = self._handshake, self._settings.interval
        while True:
            if handshake.outputs != self._written:
                self._written = handshake.outputs
                await self._link.write_outputs(self._window, self._written)
            steps, wait, polls = handshake.steps, self._first_wait, 0
            allowed = self._settings.timeout + (0 if handshake.is_ending else seconds)
            deadline = monotonic() + allowed
            while handshake.steps == steps:
                if wait >= _SHORTEST_WAIT:
                    await asyncio.sleep(wait)
                is_last_poll = monotonic() > deadline
                inputs = await self._sample()
                handshake.feed(inputs)
                if guard(inputs):
                    deadline = monotonic() + allowed
                elif handshake.waits_for is None:
                    return inputs
                elif is_last_poll and handshake.steps == steps:
                    self._host.counters.timeouts += 1
                    raise ReaderTimeoutError(f"the processor does not {handshake.waits_for}")
                wait, polls = min(_SHORTEST_WAIT * 2 ** min(polls, 16), longest), polls + 1
            # Adapt the first wait to the bus cycle, so that a step usually takes one read.
            self._first_wait = (
                self._first_wait * 0.97 if polls == 1 else min(self._first_wait + 0.0005, longest)
            )

    async def _sample(self) -> Inputs:
        """Reads the inputs until their two headers agree."""
        counters = self._host.counters
        deadline, wait = monotonic() + self._settings.timeout, _SHORTEST_WAIT
        while True:
            requested_at = monotonic()
            is_last_poll = requested_at > deadline
            try:
                raw = await self._link.read_inputs(self._window)
            except ReaderdError as error:
                counters.timeouts += isinstance(error, ReaderTimeoutError)
                self._recovering_until = inf  # the processor may be restarting too
                raise
            if self.interrupted:
                raise OfflineError("the reader was stopped or lost")
            if inputs := self._framing.decode(raw):
                self._note_sample(inputs, requested_at)
                counters.frames += 1
                if In.BB not in inputs.header and any(inputs.data) and self._in_ground_state:
                    self._reporter.warn_unreadable(raw)
                return inputs
            counters.bad_frames += 1
            if is_last_poll:
                self._reporter.warn_unreadable(raw)
                raise ReaderError(
                    "the buffer's two headers keep differing; "
                    "check double_header, buffer_size, swap_bytes and input_address"
                )
            await asyncio.sleep(wait)
            wait = min(2 * wait, self._settings.interval)

    def _note_sample(self, inputs: Inputs, requested_at: float) -> None:
        now = monotonic()
        if now - self._sampled_at > self._settings.interval + _LONGEST_GAP:
            if self._settings.listen_only:  # otherwise no job can have run but ours
                self._tracker.invalidate_buffer()
            self._tracker.recheck_uid()
        self._sampled_at = now
        self._reporter.note_image(requested_at)
        if not inputs.is_working:
            self._recovering_until = inf
        elif In.CP in inputs.header:
            self._recovering_until = -inf
        else:
            self._recovering_until = min(self._recovering_until, now + _RECOVERY_TIME)

    def _require_health(self, header: In) -> None:
        if In.HF in header:
            head = self._settings.head
            raise OfflineError(f"head {head} has a fault: check the head and its cable")
        if In.BB not in header:
            raise OfflineError(
                "the processor is not ready: check its power, the bus, and input_address"
            )
