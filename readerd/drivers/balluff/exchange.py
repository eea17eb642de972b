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
from readerd.drivers.balluff.settings import BalluffSettings
from readerd.drivers.balluff.sightings import Visit, Watch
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
_TIME_TO_FIND_A_TAG = 0.5
# In a longer gap between two looks, a tag may have been swapped or a PLC's job run unseen.
_LONGEST_GAP = 1.0


class Exchange:
    """Whatever ends a job early, the next call first resets the head."""

    def __init__(
        self, link: ImageLink, settings: BalluffSettings, host: Host, watch: Watch
    ) -> None:
        self.interrupted = False
        """While this is set, every call fails."""
        self._link = link
        self._settings = settings
        self._host = host
        self._watch = watch
        self._window = settings.window()
        self._framing = settings.framing
        self._handshake = Handshake(self._framing)
        self._turn = asyncio.Lock()
        self._in_ground_state = True
        self._written = b""
        self._pace = 0.0
        self._sampled_at = inf

    async def take_over(self, is_first_time: bool) -> None:
        """Cancels what another program, or this one before a crash, may have left undone.

        The first reset also shows that the outputs reach the processor.
        """
        async with self._turn:
            inputs = await self._sample()
            outputs = await self._left_in_outputs()
            # Nothing is written until the inputs look like a processor's.
            self._require_health(inputs.header | (In.BB if outputs[0] & Out.GR else 0))
            self._handshake = Handshake(self._framing, self._settings.page_size, outputs)
            if is_first_time or not inputs.is_idle or outputs != self._handshake.outputs:
                await self._reset(inputs)

    async def look(self) -> None:
        """Shows the inputs to the watch. Raises OfflineError for a head that cannot work."""
        async with self._turn:
            await self._look()

    async def settle(self) -> None:
        if not self._in_ground_state:
            await self.look()

    async def fetch_uid(self) -> None:
        """Reads the uid with a job, if the watch needs that."""
        if self._watch.needs_uid:
            async with self._turn:
                await self._look_and_identify()

    async def run(self, command: BalluffCommand[Any], visit: Visit | None = None) -> bytes:
        """With `visit`, the job is given up rather than reach another tag."""
        has_started = False
        try:
            async with self._turn:
                inputs = await (self._look_and_identify() if visit else self._look())
                inputs = await self._ready(inputs, visit)
                has_started = True
                return await self._run(command, inputs, visit)
        except ReaderdError as error:
            if command.WRITES_TAG:
                has_data = command.FLOW is Flow.READ or self._handshake.sent > 0
                error.outcome = "unknown" if has_started and has_data else "not_written"
            raise

    async def _left_in_outputs(self) -> bytes:
        try:
            return await self._link.read_outputs(self._window)
        except OfflineError:
            if self._link.lost.done() or not is_modbus(self._settings.port):
                raise
            return b"\0"  # a gateway may take writes to registers that it does not show

    async def _look_and_identify(self) -> Inputs:
        inputs = await self._look()
        visit = self._watch.visit
        if visit is None or not self._watch.needs_uid:
            return inputs
        read = Read.checked({"address": visit.uid_range.start, "count": len(visit.uid_range)})
        self._watch.identify(await self._run(read, await self._ready(inputs, visit), visit))
        return await self._look()

    async def _ready(self, inputs: Inputs, visit: Visit | None) -> Inputs:
        if not inputs.is_idle:
            inputs = await self._reset(inputs)
            self._watch.see(inputs)
        if visit and self._watch.visit is None:
            raise NoCardError("the tag has left", code=NO_TAG)
        if visit and self._watch.visit is not visit:
            raise WrongCardError("the tag has left, and another has come")
        return inputs

    async def _run(self, command: BalluffCommand[Any], idle: Inputs, visit: Visit | None) -> bytes:
        self._in_ground_state = False
        self._watch.distrust()
        self._handshake.start(command.job(), idle)
        try:
            self._watch.see(await self._follow(command.seconds(), self._guard(command, visit)))
        except NoCardError:
            # At once: in dynamic mode the job would take the next tag that comes.
            with suppress(ReaderdError):
                await self._look()
            raise
        self._in_ground_state = True
        if self._handshake.error:
            raise self._handshake.error
        if visit and self._watch.visit is not visit and not command.WRITES_TAG:
            raise NoCardError(f"{command.NAME}: the tag has left")
        return self._handshake.received

    def _guard(self, command: BalluffCommand[Any], visit: Visit | None) -> Callable[[Inputs], bool]:
        """Checks each buffer of a job, and says whether the job is waiting for a tag."""
        settings = self._settings
        patience = settings.dynamic_wait if settings.dynamic else settings.timeout
        give_up_at = inf

        def guard(inputs: Inputs) -> bool:
            nonlocal give_up_at
            self._watch.see(inputs, busy=True)
            if self._handshake.is_ending and In.BB in inputs.header:
                return False
            self._require_health(inputs.header)
            has_tag = In.CP in inputs.header
            # Otherwise the processor is about to say that the tag left, with its own code.
            if visit and self._watch.visit is not visit and (has_tag or settings.dynamic):
                raise NoCardError(f"{command.NAME}: the tag has left")
            if has_tag or not command.USES_CARD or inputs.header & (In.AA | In.AE) != In.AA:
                return False
            give_up_at = min(give_up_at, monotonic() + patience)
            if monotonic() > give_up_at:
                raise NoCardError(f"{command.NAME}: no tag came within {patience:g} s")
            return True

        return guard

    async def _look(self) -> Inputs:
        inputs = await self._sample()
        if not self._in_ground_state:
            inputs = await self._reset(inputs)
        self._require_health(inputs.header)
        self._watch.see(inputs)
        return inputs

    async def _reset(self, before: Inputs) -> Inputs:
        self._in_ground_state, self._written = False, b""
        if In.BB in before.header:
            self._watch.see(before, busy=True)
        self._handshake.reset()
        inputs = await self._follow(0.0, lambda inputs: False)
        self._in_ground_state = True
        self._watch.distrust()
        self._watch.doubt()
        # A reset may make the head lose sight of a resting tag for a moment.
        until = monotonic() + _TIME_TO_FIND_A_TAG
        while In.CP in before.header and In.CP not in inputs.header and monotonic() < until:
            await asyncio.sleep(self._settings.interval)
            inputs = await self._sample()
        return inputs

    async def _follow(self, seconds: float, guard: Callable[[Inputs], bool]) -> Inputs:
        """Takes the handshake to its end, and returns the last inputs."""
        handshake, longest = self._handshake, self._settings.interval
        while True:
            if handshake.outputs != self._written:
                self._written = handshake.outputs
                await self._link.write_outputs(self._window, self._written)
            steps, wait, looks = handshake.steps, self._pace, 0
            allowed = self._settings.timeout + (0 if handshake.is_ending else seconds)
            deadline = monotonic() + allowed
            while handshake.steps == steps:
                if wait >= _SHORTEST_WAIT:
                    await asyncio.sleep(wait)
                is_last_look = monotonic() > deadline
                inputs = await self._sample()
                handshake.feed(inputs)
                if guard(inputs):
                    deadline = monotonic() + allowed
                elif handshake.waits_for is None:
                    return inputs
                elif is_last_look and handshake.steps == steps:
                    self._host.counters.timeouts += 1
                    raise ReaderTimeoutError(f"the processor does not {handshake.waits_for}")
                wait, looks = min(_SHORTEST_WAIT * 2 ** min(looks, 16), longest), looks + 1
            # The first look after a write learns to come just when the bus has answered.
            self._pace = self._pace * 0.97 if looks == 1 else min(self._pace + 0.0005, longest)

    async def _sample(self) -> Inputs:
        """The inputs, once their two headers agree."""
        counters = self._host.counters
        deadline, wait = monotonic() + self._settings.timeout, _SHORTEST_WAIT
        while True:
            is_last_look = monotonic() > deadline
            try:
                raw = await self._link.read_inputs(self._window)
            except ReaderTimeoutError:
                counters.timeouts += 1
                raise
            if self.interrupted:
                raise OfflineError("the reader was stopped or lost")
            if inputs := self._framing.decode(raw):
                if monotonic() - self._sampled_at > self._settings.interval + _LONGEST_GAP:
                    self._watch.distrust()
                    self._watch.doubt()
                self._sampled_at = monotonic()
                counters.frames += 1
                return inputs
            counters.bad_frames += 1
            if is_last_look:
                raise ReaderError(
                    "the buffer's two headers keep differing; "
                    "check double_header, buffer_size, swap_bytes and input_address"
                )
            await asyncio.sleep(wait)
            wait = min(2 * wait, self._settings.interval)

    def _require_health(self, header: In) -> None:
        if In.HF in header:
            head = self._settings.head
            raise OfflineError(
                f"head {head} has a fault: check that it and its cable are connected"
            )
        if In.BB not in header:
            raise OfflineError(
                "the processor is not ready: check its power, the bus, and input_address"
            )
