"""Makes docs/commands/ from the declarations: `python -m tests.docs.command_pages`."""

import json
from pathlib import Path

from readerd.drivers.reference import describe
from readerd.drivers.registry import family_names, load_family

FOLDER = Path(__file__).parents[2] / "docs" / "commands"
INTRODUCTION = """\
# Commands of the `{family}` driver

Run one with `readerd call READER NAME PARAMETER=VALUE`, or from [Python](../python.md#commands)
by name or with its class from `{module}`.
Bytes are written as hex, and a key can also be the name of one in the configuration.
[The family's page](../readers/{family}.md) lists what is assumed. `make docs` makes this page.
"""


def pages():
    for name in family_names():
        family = load_family(name)
        if family.commands and family.__module__.startswith("readerd."):
            yield FOLDER / f"{name}.md", _page(name, family.commands)


def _page(family, commands):
    module = f"readerd.drivers.{family}.commands"
    statuses = {code: text for command in commands for code, text in command.STATUSES.items()}
    common = set.intersection(*(set(command.STATUSES) for command in commands))
    parts = [INTRODUCTION.format(family=family, module=module)]
    parts += [_section(command, common) for command in commands]
    rows = [
        (f"{code} (0x{code:02X})", text + ("; from any command" if code in common else ""))
        for code, text in sorted(statuses.items())
    ]
    parts.append("## Status codes\n\nAn error keeps the code in `error.code`.\n")
    return "\n".join([*parts, _table(("Code", "Meaning"), rows)])


def _section(command, common):
    info = describe(command)
    schema = info.parameters
    lines = [f"## {info.name}\n", " ".join(filter(None, [info.summary, info.note])) + "\n"]
    if info.danger:
        lines.append(f"**Needs `force`:** {info.danger}.\n")
    rows = [
        (f"`{name}`", _kind(field, schema), _default(name, field, schema), field.get("description"))
        for name, field in schema.get("properties", {}).items()
    ]
    if rows:
        lines.append(_table(("Parameter", "Value", "Default", "Meaning"), rows))
    codes = ", ".join(map(str, sorted(set(command.STATUSES) - common)))
    facts = f"Class `{command.__name__}`. Result: {_kind(info.result, info.result)}."
    lines.append(facts + (f" Status codes: {codes}.\n" if codes else "\n"))
    return "\n".join(lines)


def _default(name, field, schema):
    if name in schema.get("required", ()):
        return "required"
    return "" if field.get("default") is None else f"`{_word(field['default'])}`"


def _word(value):
    return value if isinstance(value, str) else json.dumps(value)


def _kind(field, root):
    if "$ref" in field:
        return _kind(root["$defs"][field["$ref"].rpartition("/")[2]], root)
    if "anyOf" in field:
        return " or ".join(_kind(one, root) for one in field["anyOf"] if one.get("type") != "null")
    if "enum" in field or "const" in field:
        return ", ".join(f"`{_word(value)}`" for value in field.get("enum") or [field["const"]])
    match field.get("type"):
        case "integer" | "number":
            return _span(field, "minimum", "maximum") or "a number"
        case "string" if field.get("format") == "binary":
            return f"{_span(field, 'minLength', 'maxLength')} bytes".strip()
        case "array":
            return f"a list of {_kind(field['items'], root)}" if "items" in field else "a list"
        case "object" if "properties" in field:
            return "(" + ", ".join(f"`{name}`" for name in field["properties"]) + ")"
    return {"string": "text", "boolean": "true or false", "null": "none"}.get(
        field.get("type"), "a mapping"
    )


def _span(field, low, high):
    if high not in field:
        return ""
    first, last = field.get(low, 0), field[high]
    return str(last) if first == last else f"{first} to {last}"


def _table(head, rows):
    cells = [head, ["---"] * len(head), *rows]
    flat = [[" ".join((cell or "").replace("|", "\\|").split()) for cell in row] for row in cells]
    return "".join(f"| {' | '.join(row)} |\n" for row in flat)


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text)
