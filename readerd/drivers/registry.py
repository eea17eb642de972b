"""Finds families through the entry-point group `readerd.drivers`."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from readerd.drivers.base import Driver
from readerd.drivers.settings import ReaderSettings
from readerd.drivers.unavailable import UnavailableDriver, UnavailableSettings
from readerd.errors import ConfigError
from readerd.values import suggestion

Family = type[Driver[Any, Any]]


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name.lower(): point for point in entry_points(group="readerd.drivers")}


def family_names() -> list[str]:
    return sorted(_entry_points())


@cache
def load_family(name: str) -> Family:
    """Raises ConfigError for one that is not installed, or is broken."""
    point = _entry_points().get(name)
    if point is None:
        raise ConfigError(f"no driver {name!r} is installed; {suggestion(name, family_names())}")
    try:
        family = point.load()
    except (Exception, SystemExit) as error:
        raise ConfigError(
            f"the driver {name!r} ({point.value}) is broken: {type(error).__name__}: {error}"
        ) from error
    is_driver = isinstance(family, type) and issubclass(family, Driver)
    if not is_driver or not hasattr(family, "settings_class"):
        raise ConfigError(
            f"the driver {name!r} is broken: {point.value} is no Driver with a settings_class"
        )
    return family  # type: ignore[no-any-return]


def family_of(settings: ReaderSettings) -> Family:
    if isinstance(settings, UnavailableSettings):
        return UnavailableDriver
    return load_family(settings.driver)
