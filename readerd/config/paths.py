"""Paths in the configuration."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from readerd.drivers.settings import beside_file


def _refuse_empty(path: object) -> object:
    if path == "":
        raise ValueError("a path cannot be empty")
    return path


ConfigPath = Annotated[Path, BeforeValidator(_refuse_empty), AfterValidator(beside_file)]
