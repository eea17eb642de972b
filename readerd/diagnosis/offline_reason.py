"""Adds what the machine and the line show to the reason why a reader is offline."""

import asyncio
from contextlib import suppress
from time import monotonic
from typing import Any

import anyio

from readerd.diagnosis.finding import Finding
from readerd.diagnosis.line import Heard, explain_silence
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.port_checks import missing_device, other_holders, port_problem
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.usb_adapter_checks import driverless_adapters
from readerd.drivers.settings import ReaderSettings, SerialSettings
from readerd.links.address import is_tcp
from readerd.links.stream import StreamLink
from readerd.values import printable

TIMEOUT = 2.0


class Explainer:
    """Explains offline readers. Those that fail together share one snapshot and one thread."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._machine = Machine()
        self._snapshot_time = 0.0
        self._callers = 0

    async def explain(
        self, cause: str, settings: ReaderSettings, link: StreamLink[Any] | None
    ) -> str:
        """Returns `cause` with its explanation. `link` is None if the port did not open."""
        if not isinstance(settings, SerialSettings):
            return cause
        heard = Heard(link.heard, link.echoes) if link else None
        self._callers += 1
        try:
            return await self._explain(cause, settings, heard)
        finally:
            self._callers -= 1
            if not self._callers:
                # Drop the snapshot: it can list every open descriptor of the machine.
                self._machine = Machine()

    async def _explain(self, cause: str, settings: SerialSettings, heard: Heard | None) -> str:
        asked_at = monotonic()
        # On a timeout or any error, return the cause without an explanation.
        with anyio.move_on_after(TIMEOUT), suppress(Exception):
            async with self._lock:
                if self._snapshot_time <= asked_at:
                    self._machine, self._snapshot_time = Machine(), monotonic()
                findings = await anyio.to_thread.run_sync(
                    _findings, self._machine, settings, heard, abandon_on_cancel=True
                )
            parts = [cause]
            for finding in findings:
                parts += (
                    [finding.remedy] if finding.text in cause else [finding.text, finding.remedy]
                )
            return printable("; ".join(filter(None, parts)))
        return cause


def _findings(machine: Machine, settings: SerialSettings, heard: Heard | None) -> list[Finding]:
    port = settings.port
    if heard is not None:
        # A program that opened the port before us takes the replies.
        thief = None if is_tcp(port) else other_holders(machine, port)
        return [thief or explain_silence(heard, settings.driver, port, Probes())]
    if is_tcp(port):
        return []
    if missing := missing_device(machine, port):
        # The commands that fix an adapter are too long for a reason, so refer to doctor.
        adapters = driverless_adapters(machine, Probes())[:1]
        return [missing, *(Finding("fault", one.text, "see readerd doctor") for one in adapters)]
    return list(filter(None, [port_problem(machine, port)]))
