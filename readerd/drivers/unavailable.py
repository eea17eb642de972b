"""Stands in for a plug-in that is missing or broken, so that the other readers run."""

from typing import NoReturn

from readerd.drivers.base import Driver
from readerd.drivers.settings import ReaderSettings
from readerd.errors import OfflineError
from readerd.links.base import Link


class UnavailableSettings(ReaderSettings):
    cause: str


class UnavailableDriver(Driver[UnavailableSettings, Link]):
    settings_class = UnavailableSettings

    async def open_link(self) -> NoReturn:
        raise OfflineError(self.settings.cause)

    set_up = tend = open_link
