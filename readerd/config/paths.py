"""Paths in the configuration."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from readerd.drivers.settings import beside_file

ConfigPath = Annotated[Path, AfterValidator(beside_file)]
