"""The probes of the installed families. One that is broken does not stop the others."""

from collections.abc import Callable
from contextlib import suppress

import anyio

from readerd.drivers.inspection import Found, Probe
from readerd.drivers.registry import family_names, load_family
from readerd.errors import ConfigError, OfflineError

ASK_TIMEOUT = 10.0


class Probes:
    """Runs the families' probes. A probe's failure goes to `warn`, once for each family."""

    def __init__(self, warn: Callable[[str], object] = lambda text: None) -> None:
        self.by_family: dict[str, Probe] = {}
        self._warn = warn
        self._failed: set[str] = set()
        self._timed_out: set[str] = set()
        for name in family_names():
            try:
                probe = load_family(name).probe
            except ConfigError as error:
                warn(str(error))
                continue
            if isinstance(probe, Probe) and all(
                hasattr(probe, speeds) for speeds in ("speeds", "factory_speeds")
            ):
                self.by_family[name] = probe
            elif probe is not None:
                warn(f"the driver {name!r} is broken: its probe is not a Probe with speeds")

    async def ask(self, family: str, port: str, baud: int, address: int | None) -> Found | None:
        """Returns the reader that answers, or None. Raises OfflineError if the port fails."""
        if family in self._timed_out or self.by_family[family].only_listens:
            return None
        try:
            with anyio.fail_after(ASK_TIMEOUT):
                return await self.by_family[family].ask(port, baud, address)
        except OfflineError:
            raise
        except Exception as error:
            self._report_failure(family, error)
            if isinstance(error, TimeoutError):
                self._timed_out.add(family)
            return None

    def senders(self, heard: bytes) -> list[str]:
        """The families that these bytes come from. Those that can be asked come first."""
        families = []
        for name, probe in self.by_family.items():
            with suppress(Exception):
                if heard and probe.recognises(heard):
                    families.append(name)
        return sorted(families, key=lambda name: self.by_family[name].only_listens)

    def describe(self, family: str, heard: bytes) -> Found | None:
        """Returns the reader of `family` that sent these bytes, or None if its probe fails."""
        try:
            return self.by_family[family].describe(heard)
        except Exception as error:
            self._report_failure(family, error)
            return None

    def _report_failure(self, family: str, error: Exception) -> None:
        if family not in self._failed:
            # Name only the error's type: its text could hold a key that the reader sent.
            self._warn(f"the probe of the driver {family!r} failed: {type(error).__name__}")
        self._failed.add(family)
