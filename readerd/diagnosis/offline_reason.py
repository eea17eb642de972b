"""Adds what the machine and the line show to the reason why a reader is offline."""

import asyncio
from contextlib import suppress
from time import monotonic
from typing import Any

import anyio

from readerd.diagnosis.adapter_checks import driverless_adapters
from readerd.diagnosis.finding import Finding
from readerd.diagnosis.line import Heard, explain_silence
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.port_checks import absence, obstacle, other_holders
from readerd.diagnosis.probes import Probes
from readerd.drivers.settings import ReaderSettings, SerialSettings
from readerd.links.address import is_tcp
from readerd.links.stream import StreamLink
from readerd.values import printable

TIMEOUT = 2.0


class Explainer:
    """Readers that fail together share one look at the machine, and one worker thread."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._machine = Machine()
        self._looked_at = 0.0
        self._askers = 0

    async def explain(
        self, cause: str, settings: ReaderSettings, link: StreamLink[Any] | None
    ) -> str:
        """`link` is that of a reader that never answered, or None if the port did not open."""
        if not isinstance(settings, SerialSettings):
            return cause
        heard = Heard(link.heard, link.echoes) if link else None
        self._askers += 1
        try:
            return await self._explain(cause, settings, heard)
        finally:
            self._askers -= 1
            if not self._askers:
                # A look may hold every open descriptor of the machine, and nobody needs it again.
                self._machine = Machine()

    async def _explain(self, cause: str, settings: SerialSettings, heard: Heard | None) -> str:
        asked_at = monotonic()
        # A bare cause is better than a late one, or none.
        with anyio.move_on_after(TIMEOUT), suppress(Exception):
            async with self._turn:
                if self._looked_at <= asked_at:
                    self._machine, self._looked_at = Machine(), monotonic()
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
        # A program that opened the port before us reads the answers away.
        thief = None if is_tcp(port) else other_holders(machine, port)
        return [thief or explain_silence(heard, settings.driver, port, Probes())]
    if is_tcp(port):
        return []
    if missing := absence(machine, port):
        # The cure is too long for a reason.
        adapters = driverless_adapters(machine, Probes())[:1]
        return [missing, *(Finding("fault", one.text, "see readerd doctor") for one in adapters)]
    return list(filter(None, [obstacle(machine, port)]))
