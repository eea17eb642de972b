"""Finds families through the entry-point group `readerd.drivers`."""

import inspect
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, distributions
from typing import Any, cast

from readerd.command import Command
from readerd.drivers.base import Driver, Host
from readerd.drivers.settings import ReaderSettings
from readerd.drivers.unavailable import UnavailableDriver, UnavailableSettings
from readerd.errors import ConfigError
from readerd.values import printable, suggestion

Family = type[Driver[Any, Any]]

_GROUP = "readerd.drivers"


@cache
def _entry_points() -> dict[str, dict[str, EntryPoint]]:
    """Returns the entry points by lower-case family name, then by package."""
    found: dict[str, dict[str, EntryPoint]] = {}
    for package in distributions():
        with suppress(Exception):  # one package's damaged metadata must not hide the others
            for point in package.entry_points.select(group=_GROUP):
                found.setdefault(point.name.lower(), {}).setdefault(package.name, point)
    return found


def family_names() -> list[str]:
    """Returns the names of all installed families."""
    return sorted(_entry_points())


@cache
def load_family(name: str) -> Family:
    """Returns a family's driver class. Raises ConfigError if it is missing or broken."""
    offers = _entry_points().get(name)
    if offers is None:
        raise ConfigError(f"no driver {name!r} is installed; {suggestion(name, family_names())}")
    # Installing a package never changes what a built-in name means.
    package = "readerd" if "readerd" in offers else next(iter(offers))
    if package != "readerd" and len(offers) > 1:
        packages = " and ".join(sorted(map(str, offers)))
        raise ConfigError(f"the driver {name!r} is offered by {packages}; uninstall all but one")
    try:
        family = offers[package].load()
        defect = _find_defect(family, offers[package].value)
    except (Exception, SystemExit) as error:
        defect = printable(f"{type(error).__name__}: {error}"[:500])
    if defect:
        raise ConfigError(f"the driver {name!r} of the package {package} is broken: {defect}")
    return cast(Family, family)


def _find_defect(family: Any, name: str) -> str | None:
    if not _extends(family, Driver):
        return f"{name} is not a subclass of Driver"
    if inspect.isabstract(family):
        return f"{name} lacks {', '.join(sorted(family.__abstractmethods__))}"
    if not _extends(getattr(family, "settings_class", None), ReaderSettings):
        return "its settings_class is not a subclass of ReaderSettings"
    if not all(_extends(command, Command) for command in family.commands):
        return "not all of its commands are subclasses of Command"
    if len({command.NAME for command in family.commands}) < len(family.commands):
        return "two of its commands have the same name"
    return None


def _extends(kind: object, base: type) -> bool:
    return isinstance(kind, type) and issubclass(kind, base)


def family_of(settings: ReaderSettings) -> Family:
    """Returns the driver class for these settings. Raises ConfigError."""
    if isinstance(settings, UnavailableSettings):
        return UnavailableDriver
    return load_family(settings.driver)


def make_driver(settings: ReaderSettings, host: Host) -> Driver[Any, Any]:
    """Returns a new driver. If its constructor fails, returns a placeholder that stays offline."""
    try:
        return family_of(settings)(settings, host)
    except Exception as error:
        host.log.exception("a fault in the driver")
        cause = f"the driver {settings.driver!r} is broken: it raises {type(error).__name__}"
        placeholder = UnavailableSettings(driver=settings.driver, port=settings.port, cause=cause)
        return UnavailableDriver(placeholder, host)
