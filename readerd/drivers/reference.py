"""A command's declaration as data, for help texts and reference pages."""

from functools import cache
from typing import Any

from readerd.command import CommandInfo


@cache
def describe(command: Any) -> CommandInfo:
    """Returns the name, help, parameters and result of a command class as data."""
    return CommandInfo(
        name=command.NAME,
        summary=command.summary(),
        parameters=command.model_json_schema(),
        result=command.result_adapter().json_schema(mode="serialization"),
        danger=command.DANGER,
        note=command.NOTE,
    )
