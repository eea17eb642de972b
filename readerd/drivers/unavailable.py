"""A placeholder for a missing or broken plug-in, so that the other readers still run."""

from typing import NoReturn

from readerd.drivers.base import Driver
from readerd.drivers.settings import ReaderSettings
from readerd.errors import OfflineError
from readerd.links.base import Link


class UnavailableSettings(ReaderSettings):
    """The settings of a reader whose driver cannot be loaded; `cause` says why."""

    cause: str


class UnavailableDriver(Driver[UnavailableSettings, Link]):
    """Keeps its reader offline, with the cause as the reason."""

    settings_class = UnavailableSettings

    async def open_link(self) -> NoReturn:
        raise OfflineError(self.settings.cause)

    set_up = tend = open_link
