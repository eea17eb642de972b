"""Paths in the configuration."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from readerd.drivers.settings import beside_file


def _refuse_empty(path: object) -> object:
    if path == "":
        raise ValueError("a path cannot be empty")
    return path


def _expand(value: object) -> object:
    return os.path.expandvars(value) if isinstance(value, str) else value


ConfigPath = Annotated[Path, BeforeValidator(_refuse_empty), AfterValidator(beside_file)]
PemFile = Annotated[ConfigPath, BeforeValidator(_expand)]
"""The path of a certificate or key. It may hold variables, such as $CREDENTIALS_DIRECTORY."""
