"""A command's declaration as data, for help texts and reference pages."""

from functools import cache
from typing import Any

from readerd.command import Command, CommandInfo


def describe(command: type[Command[Any]]) -> CommandInfo:
    return _describe(command)


@cache
def _describe(command: Any) -> CommandInfo:
    return CommandInfo(
        name=command.NAME,
        summary=command.summary(),
        parameters=command.model_json_schema(),
        result=command.result_adapter().json_schema(mode="serialization"),
        danger=command.DANGER,
        note=command.NOTE,
    )
