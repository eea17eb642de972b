"""The `readers` section: each reader by its driver's settings, and clashes between them."""

import difflib
from pathlib import Path
from typing import Any

from readerd.config.error_report import ErrorReport, fold
from readerd.config.model import check_name
from readerd.config.secret import mask_urls
from readerd.config.validation import NOT_A_SECTION, Validation, check_extra
from readerd.drivers.registry import family_names, load_family
from readerd.drivers.settings import ReaderSettings
from readerd.drivers.unavailable import UnavailableSettings
from readerd.errors import ConfigError, ReaderdError
from readerd.links.image_port import is_modbus

_TYPO_SIMILARITY = 0.7


def validate_readers(
    section: object, folder: Path, strict: bool, errors: ErrorReport
) -> dict[str, ReaderSettings]:
    """Returns the settings of each usable reader, and adds what is wrong to `errors`."""
    if not isinstance(section, dict):
        cause = "expected a name for each reader, with its settings below"
        errors.add(("readers",), cause if section else "is required")
        return {}
    readers = _Readers(folder, errors)
    for name, values in section.items():
        readers.add(name, values)
    unavailable = {
        name: settings
        for name, settings in readers.settings.items()
        if isinstance(settings, UnavailableSettings)
    }
    for name, settings in unavailable.items():
        if strict or len(unavailable) == len(section) or _is_typo(settings.driver):
            errors.add(("readers", name, "driver"), settings.cause)
    return readers.settings


def _is_typo(driver: str) -> bool:
    installed = family_names()
    return driver not in installed and bool(
        difflib.get_close_matches(driver, installed, 1, _TYPO_SIMILARITY)
    )


class _Readers:
    """Validates readers one by one, and checks each against those on the same port."""

    def __init__(self, folder: Path, errors: ErrorReport) -> None:
        self.settings: dict[str, ReaderSettings] = {}
        self._folder = folder
        self._errors = errors
        self._ports: dict[str, dict[str, Validation[ReaderSettings]]] = {}
        self._failures: dict[str, str] = {}

    def add(self, name: str, values: object) -> None:
        place = ("readers", name)
        try:
            check_name(name)
        except ValueError as error:
            self._errors.add(place, str(error))
        if not isinstance(values, dict):
            self._errors.add(place, NOT_A_SECTION if values else "needs a driver and a port")
            return
        folded = {fold(setting): value for setting, value in values.items()}
        driver = folded.get("driver")
        if not isinstance(driver, str) or not (driver := fold(driver)):
            self._errors.add((*place, "driver"), f"is required: {', '.join(family_names())}")
            if not folded.get("port"):
                self._errors.add((*place, "port"), "is required")
            return
        port = str(folded.get("port") or "?")
        if is_modbus(port):
            check_extra("modbus", (*place, "port"), self._errors)
        if cause := self._failures.get(driver) or self._validate(name, driver, values):
            self.settings[name] = UnavailableSettings(
                driver=driver, port=mask_urls(port), cause=cause
            )

    def _validate(self, name: str, driver: str, values: dict[str, Any]) -> str | None:
        """Validates one reader. Returns why its driver cannot be used, or None."""
        try:
            model = load_family(driver).settings_class
        except ConfigError as error:
            self._failures[driver] = str(error)  # a broken module is imported only once
            return str(error)
        try:
            reader = Validation(model, values, ("readers", name), self._folder, self._errors)
            if reader.settings is not None:
                self.settings[name] = reader.settings.model_copy(update={"driver": driver})
                self._claim_port(name, reader)
        except ConfigError:
            raise
        except ReaderdError as error:
            self._errors.add(("readers", name), str(error))
        except Exception as error:
            # Its message could repeat a secret setting.
            return f"the driver {driver!r} is broken: its settings raise {type(error).__name__}"
        return None

    def _claim_port(self, name: str, reader: Validation[ReaderSettings]) -> None:
        own = self.settings[name]
        neighbours = self._ports.setdefault(own.endpoint(), {})
        for other_name, other in neighbours.items():
            settings = self.settings[other_name]
            if settings.driver != own.driver:
                cause: str | None = "readers of different families cannot share a port"
            else:
                cause = settings.clash(own)
            if cause and not reader.is_follow_up(cause) and not other.is_follow_up(cause):
                cause = f"is also the port of {other_name!r}: {cause}"
                self._errors.add(("readers", name, "port"), cause)
                return
        neighbours[name] = reader
