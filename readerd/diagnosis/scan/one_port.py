"""Finds out which readers are on a port."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from readerd.diagnosis.line import listen
from readerd.diagnosis.probes import Probes
from readerd.drivers.inspection import Found, Identity
from readerd.drivers.registry import load_family
from readerd.links.address import is_tcp

PORTS_AT_ONCE = 32
# Longer than the slowest repetition of a resting tag.
LISTEN_SECONDS = 0.35
# Long enough for a person to show a tag.
SHOW_TAG_SECONDS = 4.0


@dataclass(frozen=True)
class Discovery:
    """A reader that a scan found."""

    port: str
    driver: str
    baud: int | None
    """None behind a converter, which sets the speed itself, and where there is no serial line."""
    identity: Identity
    settings: Mapping[str, Any]

    def entry(self) -> dict[str, Any]:
        """The reader's entry in a configuration."""
        speed = {"baud": self.baud} if self.baud else {}
        return {"driver": self.driver, "port": self.port, **speed, **self.settings}


@dataclass
class PortScan:
    """One port's scan. The first family and speed that answer end it."""

    port: str
    probes: Probes
    baud: int | None = None
    """Only this speed."""
    addresses: Sequence[int] | None = None
    """The addresses to try one by one, for families that share a bus."""
    progress: Callable[[str], object] = lambda text: None
    waits_for_tag: bool = False
    """If nothing answers, ask the user to show a tag, for the families that only send."""
    is_noisy: bool = field(default=False, init=False)
    """Whether bytes were received that no family recognises."""

    async def run(self) -> list[Discovery]:
        """Returns the readers found. Raises OfflineError if the port fails."""
        for attempts in self._rounds():
            # Trying each address is slow, so the families without addresses come first.
            for family, baud in sorted(
                attempts, key=lambda attempt: self._needs_address_scan(attempt[0])
            ):
                if found := await self._ask(family, baud):
                    return found
            for baud in list(dict.fromkeys(baud for _, baud in attempts)):
                if found := await self._listen(baud, LISTEN_SECONDS):
                    return found
        return await self._wait_for_tag() if self.waits_for_tag else []

    async def _wait_for_tag(self) -> list[Discovery]:
        speeds = dict.fromkeys(
            baud
            for family, baud in next(self._rounds())
            if self.probes.by_family[family].only_listens
        )
        for baud in speeds:
            self.progress(f"{self.port}: listening at {baud} baud: show a tag, again and again")
            if found := await self._listen(baud, SHOW_TAG_SECONDS):
                return found
        return []

    def _rounds(self) -> Iterator[list[tuple[str, int]]]:
        probes = self.probes.by_family.items()
        factory = [(name, baud) for name, probe in probes for baud in probe.factory_speeds]
        others = [(name, baud) for name, probe in probes for baud in probe.speeds]
        others = [attempt for attempt in others if attempt not in factory]
        if self.baud:
            yield [attempt for attempt in factory + others if attempt[1] == self.baud]
        elif is_tcp(self.port):
            # A converter sets the speed. Use each family's slowest, for the longest timeouts.
            yield list(dict(sorted(factory, reverse=True)).items())
        else:
            yield factory
            yield others

    def _needs_address_scan(self, family: str) -> bool:
        return self.addresses is not None and bool(self.probes.by_family[family].addresses)

    async def _ask(self, family: str, baud: int) -> list[Discovery]:
        if self._needs_address_scan(family):
            return await self._scan_addresses(family, baud)
        found = await self.probes.ask(family, self.port, baud, None)
        return [self._discovery(family, baud, found)] if found else []

    async def _scan_addresses(self, family: str, baud: int) -> list[Discovery]:
        possible = self.probes.by_family[family].addresses
        addresses = [address for address in self.addresses or () if address in possible]
        discoveries: list[Discovery] = []
        for count, address in enumerate(addresses, 1):
            self.progress(
                f"{self.port}: {family} at {baud} baud: address {address} "
                f"({count} of {len(addresses)}), {len(discoveries)} found"
            )
            if found := await self.probes.ask(family, self.port, baud, address):
                discoveries.append(self._discovery(family, baud, found))
        return discoveries

    async def _listen(self, baud: int, seconds: float) -> list[Discovery]:
        """Finds a reader that sends but does not answer, as when one data wire is not connected."""
        heard = (await listen(self.port, baud, seconds)).data
        for family in self.probes.senders(heard):
            if not self._needs_address_scan(family) and (found := await self._ask(family, baud)):
                return found
            if sender := self.probes.describe(family, heard):
                listening = self._discovery(family, baud, sender)
                if _is_valid(listening.entry()):
                    return [listening]
        self.is_noisy |= bool(heard)
        return []

    def _discovery(self, family: str, baud: int, found: Found) -> Discovery:
        speed = self.baud or (None if is_tcp(self.port) else baud)
        return Discovery(self.port, family, speed, found.identity, dict(found.settings))


def _is_valid(entry: Mapping[str, Any]) -> bool:
    try:
        load_family(entry["driver"]).settings_class.model_validate(entry)
    except ValidationError:
        return False
    return True
