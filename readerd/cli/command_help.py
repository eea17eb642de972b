"""Help for a reader's commands, from their declarations."""

from collections.abc import Mapping
from typing import Any

import click

from readerd.command import CommandInfo
from readerd.values import printable

Schema = Mapping[str, Any]

_TYPES = {"string": "text", "integer": "a whole number", "boolean": "yes or no"}


def command_list(commands: list[CommandInfo]) -> str:
    page = click.HelpFormatter()
    page.write_dl([(printable(command.name), _first_paragraph(command)) for command in commands])
    return page.getvalue().rstrip()


def command_help(reader: str, command: CommandInfo) -> str:
    parameters = command.parameters.get("properties", {})
    required = command.parameters.get("required", [])
    words = [f"{name}=..." if name in required else f"[{name}=...]" for name in parameters]
    page = click.HelpFormatter()
    page.write_usage(printable(f"readerd call {reader} {command.name}"), printable(" ".join(words)))
    danger = command.danger and f"Needs --force: {command.danger}"
    with page.indentation():
        for paragraph in filter(None, [*command.summary.split("\n\n"), command.note, danger]):
            page.write_paragraph()
            page.write_text(_one_line(paragraph))
    for title, schema in (("Parameters", command.parameters), ("Result", command.result)):
        if rows := _fields(schema):
            with page.section(title):
                page.write_dl(rows)
    return page.getvalue().rstrip()


def _one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def _first_paragraph(command: CommandInfo) -> str:
    return _one_line(command.summary.split("\n\n")[0]) + " (--force)" * bool(command.danger)


def _fields(schema: Schema) -> list[tuple[str, str]]:
    rows = []
    for name, field in schema.get("properties", {}).items():
        facts = _values(field, schema.get("$defs", {}))
        if field.get("default") not in (None, "", []):
            facts += f"; default {_as_typed(field['default'])}"
        rows.append((printable(name), _one_line(f"{field.get('description', '')} [{facts}]")))
    return rows


def _values(field: Schema, definitions: Schema) -> str:
    """What a field takes, in words."""
    if "$ref" in field:
        field = definitions.get(field["$ref"].rpartition("/")[2], {})
    if "anyOf" in field:
        options = [option for option in field["anyOf"] if option.get("type") != "null"]
        return " or ".join(dict.fromkeys(_values(option, definitions) for option in options))
    if "enum" in field or "const" in field:
        return "|".join(map(_as_typed, field.get("enum") or [field["const"]]))
    if field.get("type") == "array":
        return f"a list, with commas, of: {_values(field.get('items', {}), definitions)}"
    if field.get("format") == "binary":
        least, most = field.get("minLength"), field.get("maxLength")
        size = f"{most}" if least == most else f"{least or 0} to {most}"
        return "hex" if most is None else f"hex, {size} byte{'s' * (most != 1)}"
    if "minimum" in field and "maximum" in field:
        return f"{field['minimum']} to {field['maximum']}"
    if "properties" in field and "description" in field:
        return str(field["description"])
    kind = str(field.get("type", "any value"))
    return _TYPES.get(kind, kind)


def _as_typed(value: object) -> str:
    """Returns a value as it is typed on the command line."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ",".join(map(_as_typed, value)) if isinstance(value, list) else str(value)
