"""Reads and validates a configuration. No port is opened."""

import os
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from readerd.config.model import Config
from readerd.drivers.registry import load_family
from readerd.drivers.settings import ReaderSettings
from readerd.errors import ConfigError
from readerd.values import cause_of

Source = str | os.PathLike[str] | Mapping[str, Any]


def load_config(source: Source) -> Config:
    """From a YAML file or a mapping. Raises ConfigError, which lists every mistake."""
    if isinstance(source, Mapping):
        return _validate(dict(source), Path.cwd())
    path = Path(source).absolute()
    try:
        data = yaml.load(path.read_bytes(), yaml.BaseLoader)
    except (OSError, yaml.YAMLError) as error:
        raise ConfigError(f"{source}: {error}") from None
    return _validate(data, path.parent)


def _validate(data: Any, folder: Path) -> Config:
    if not isinstance(data, dict) or not isinstance(data.get("readers"), Mapping):
        raise ConfigError("readers: is required")
    context = {"folder": folder}
    problems: list[str] = []
    readers: dict[str, ReaderSettings] = {}
    for name, values in data["readers"].items():
        driver = str(values.get("driver", "")).lower()
        model = load_family(driver).settings_class
        try:
            readers[name] = model.model_validate({**values, "driver": driver}, context=context)
        except ValidationError as error:
            problems += _problems(error, model, "readers", name)
    for (first, one), (second, other) in combinations(readers.items(), 2):
        if one.endpoint() == other.endpoint() and (cause := one.clash(other)):
            problems.append(f"readers.{second}.port: also used by {first!r}: {cause}")
    try:
        config = Config.model_validate({**data, "readers": readers}, context=context)
    except ValidationError as error:
        problems += _problems(error, Config)
    if problems:
        raise ConfigError("\n".join(problems))
    return config


def _problems(error: ValidationError, model: Any, *where: str) -> list[str]:
    return [
        f"{'.'.join(map(str, (*where, *detail['loc'])))}: {cause_of(detail, model)}"
        for detail in error.errors()
    ]
