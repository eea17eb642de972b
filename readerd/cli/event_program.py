"""Runs a program for each event, for `watch --exec`."""

import asyncio
import json
import os
import shlex
import shutil
import signal
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import get_args

from readerd.cli.terminal import json_line, say
from readerd.errors import UsageError
from readerd.events import Event, GapEvent, TagEvent

MAX_JOBS = 64
# Seconds between SIGTERM and SIGKILL.
_GRACE = 1.0
_FIELDS = {"cursor", "fresh"}.union(*(kind.model_fields for kind in get_args(Event)))


def parse_program(text: str) -> list[str]:
    """Returns a program and its arguments. Raises UsageError if it cannot be run."""
    try:
        words = [text] if shutil.which(text) else shlex.split(text)
    except ValueError as error:
        raise UsageError(f"--exec: {str(error).lower()}") from None
    if not words or not shutil.which(words[0]):
        name = words[0] if words else ""
        raise UsageError(f"--exec: {name!r} is not an executable file or a command on the PATH")
    return words


def environment_for(event: Event) -> dict[str, str]:
    """Returns a variable for each field of any type of event; it is empty if there is no value."""
    values = event.model_dump(mode="json")
    values |= {"cursor": event.cursor, "fresh": isinstance(event, TagEvent) and event.fresh}
    return {f"READERD_{name.upper()}": _as_text(values.get(name)) for name in _FIELDS}


def _as_text(value: object) -> str:
    if value is None:
        return ""
    return value.replace("\0", "") if isinstance(value, str) else json.dumps(value)


@dataclass(frozen=True)
class EventProgram:
    """A program to run for each event, with limits on its time and on how many run at once."""

    words: Sequence[str]
    timeout: float
    jobs: int
    stdout: int | None = None
    """The descriptor for the program's output. By default, our own stdout."""
    max_age: float | None = None
    """The program is not started for an event that is older, in seconds."""

    async def run_for_each(
        self, events: AsyncIterator[Event], accept: Callable[[Event], bool]
    ) -> None:
        """Runs it for each event that `accept` passes. Cancelling ends the running programs."""
        running: set[asyncio.Task[None]] = set()
        try:
            async for event in events:
                running = {task for task in running if not task.done()}
                if accept(event):
                    running.add(asyncio.create_task(self._run(event)))
                # Wait before taking the next event, so that `max_age` counts this wait too.
                if len(running) >= self.jobs:
                    await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.gather(*running)
        finally:
            for task in running:
                task.cancel()
            await asyncio.gather(*running, return_exceptions=True)

    async def _run(self, event: Event) -> None:
        # Check the age again: printing the event blocks for as long as nobody reads our output.
        if self._is_too_old(event):
            problem: str | None = "was not started because of --max-age"
        else:
            problem = await self._attempt(json_line(event) + "\n", environment_for(event))
        if problem:
            say(f"readerd: {self.words[0]} {problem}, for the event {event.cursor or event.id}")

    def _is_too_old(self, event: Event) -> bool:
        if self.max_age is None or isinstance(event, GapEvent):
            return False
        delay = event.delay if isinstance(event, TagEvent) else None
        return (datetime.now(UTC) - event.time).total_seconds() + (delay or 0) > self.max_age

    async def _attempt(self, text: str, variables: Mapping[str, str]) -> str | None:
        """Returns what went wrong, or None."""
        # UTF-8, as on stdin: the locale's encoding may lack a letter of a name.
        encoded = {name.encode(): value.encode() for name, value in variables.items()}
        try:
            process = await asyncio.create_subprocess_exec(
                *self.words,
                stdin=asyncio.subprocess.PIPE,
                stdout=self.stdout,
                env={**os.environb, **encoded},
                start_new_session=True,  # so that its own children can be ended with it
            )
        except (OSError, ValueError) as error:
            return f"could not be started ({getattr(error, 'strerror', None) or error})"
        try:
            async with asyncio.timeout(self.timeout):
                await process.communicate(text.encode())
        except TimeoutError:
            return f"was ended after {self.timeout:g} s"
        finally:
            if process.returncode is None:
                await _end(process)
        if process.returncode and process.returncode < 0:
            return f"died of signal {-process.returncode}"
        return f"exited with status {process.returncode}" if process.returncode else None


async def _end(process: asyncio.subprocess.Process) -> None:
    """Ends the process and its group."""
    try:
        with suppress(OSError, TimeoutError):
            os.killpg(process.pid, signal.SIGTERM)
            await asyncio.wait_for(process.wait(), _GRACE)
    finally:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    with suppress(TimeoutError):
        await asyncio.wait_for(process.wait(), _GRACE)
