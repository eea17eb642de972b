"""The `tags` section."""

import os
from typing import Any, Self

from pydantic import ModelWrapValidatorHandler, field_validator, model_validator

from readerd.config.paths import ConfigPath
from readerd.uid import NOTATIONS
from readerd.values import Input, suggestion


class TagSettings(Input):
    """Where the tag list is, and how it writes uids. A path alone is short for `file`."""

    file: ConfigPath
    """The CSV file."""
    notation: str = "hex"
    """The notation of the numbers in its `uid` column, as in `readerd uid`."""

    @model_validator(mode="wrap")
    @classmethod
    def _accept_path(cls, value: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        return validate({"file": value} if isinstance(value, str | os.PathLike) else value)

    @field_validator("notation")
    @classmethod
    def _check_notation(cls, notation: str) -> str:
        if (name := notation.strip().lower()) not in NOTATIONS:
            raise ValueError(f"there is no such notation; {suggestion(name, NOTATIONS)}")
        return name
