"""The inspectors of the installed families. One that is broken does not stop the others."""

import asyncio
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import TypeVar

from readerd.diagnosis import sysfiles
from readerd.diagnosis.finding import Finding, Report
from readerd.diagnosis.systemd_unit import ServiceUnit
from readerd.drivers.inspection import Found, Inspector
from readerd.drivers.registry import family_names, load_family
from readerd.errors import ConfigError
from readerd.worker import run_alone

T = TypeVar("T")

TIMEOUT = 10.0


class Inspectors:
    """Runs the families' inspectors, each call in a thread and with a timeout."""

    def __init__(self, service: ServiceUnit | None = None) -> None:
        """With `service`, a reader's port is checked as that service's user."""
        self.by_family: dict[str, Inspector] = {}
        self._service = service
        for name in family_names():
            with suppress(ConfigError):  # Probes warns of a broken plug-in
                if isinstance(inspector := load_family(name).inspector, Inspector):
                    self.by_family[name] = inspector

    async def find(self, family: str) -> dict[str, Found] | Finding:
        """Returns the family's readers by port, or a warning if its inspector fails."""
        return await _call(family, lambda: dict(self.by_family[family].find(sysfiles.ROOT)))

    async def check_machine(self) -> Report:
        """Returns each family's findings about this machine."""
        return [(name, one) for name in self.by_family for one in await self._check(name, None)]

    async def check_port(self, family: str, port: str) -> list[Finding]:
        """Checks a configured reader. Run nothing concurrently: it may switch the user."""
        if family not in self.by_family:
            return []
        with self._service.as_user() if self._service else nullcontext():
            return await self._check(family, port)

    async def _check(self, family: str, port: str | None) -> list[Finding]:
        inspector = self.by_family[family]
        result = await _call(family, lambda: list(inspector.check(sysfiles.ROOT, port)))
        return [result] if isinstance(result, Finding) else result


async def _call(family: str, job: Callable[[], T]) -> T | Finding:
    try:
        return await asyncio.wait_for(run_alone("inspector", job), TIMEOUT)
    except Exception as error:
        text = f"the inspector of the driver {family!r} failed: {type(error).__name__}"
        return Finding("warning", text)
