"""Parses YAML into mappings, lists and text, with limits on size and nesting.

Every scalar stays the text that was typed: YAML's own types would turn the key 001122334455 into
an octal number, and a reader called `no` into False. Only `null` and `~` become None.
"""

import re
from collections.abc import Iterator
from typing import Any, NoReturn

import yaml

from readerd.config.error_report import ErrorReport, Place, Section

MAX_DEPTH = 32
MAX_VALUES = 200_000
MAX_TEXT = 4096
TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"

_CHARACTERS_PER_VALUE = 64
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("~", "null", "Null", "NULL")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_INDENTATION = re.compile("^[ \t]+", re.MULTILINE)
_START_OF_LINE = re.compile("^[ \t\xa0-]*+([\\w-]+\xa0*:\xa0*)?", re.MULTILINE)
_BLANK_OR_COMMENT = re.compile("^[ \t]+(?=#|$)", re.MULTILINE)
# The parser in pure Python quotes what it found, which may be part of a secret.
_QUOTED = re.compile(r",? but (got|found) .*| ['\"].*['\"](?= that )|(?<=character|ag handle) '.*")


class YamlSyntaxError(Exception):
    """A syntax error after which the rest of the file cannot be read."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


def parse_document(text: str, errors: ErrorReport) -> object:
    """Returns the document. Raises YamlSyntaxError, and adds lesser errors to `errors`."""
    if control := _CONTROL.search(text):
        raise YamlSyntaxError(text.count("\n", 0, control.start()) + 1, "holds a control character")
    # Text pasted from a web page has no-break spaces in its indentation and after names.
    text = _START_OF_LINE.sub(lambda match: match[0].replace("\xa0", " "), text)
    text = _BLANK_OR_COMMENT.sub(lambda match: " " * len(match[0]), text)
    try:
        return _Builder(text, errors).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        if mark and text.startswith("```", mark.index):
            raise YamlSyntaxError(
                mark.line + 1, "remove this ```, which belongs to Markdown"
            ) from None
        raise _explain(error) from None


def lines_indented_by_tabs(text: str) -> list[int]:
    lines = enumerate(text.split("\n"), 1)
    return [number for number, line in lines if re.match(r" *\t\s*[^\s#]", line)]


def expand_tabs(text: str, width: int) -> str:
    return _INDENTATION.sub(lambda match: match[0].expandtabs(width), text)


def _explain(error: yaml.MarkedYAMLError) -> YamlSyntaxError:
    problem, context = _QUOTED.sub("", error.problem or ""), error.context or ""
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    start = error.context_mark.line + 1 if error.context_mark else line
    if "nesting depth" in problem:  # libyaml reads ahead, and has a limit of its own
        return YamlSyntaxError(line, TOO_DEEP)
    if "simple key" in context:
        return YamlSyntaxError(start, "expected 'name: value', with a space after the colon")
    if "quoted scalar" in context and "end of stream" in problem:
        return YamlSyntaxError(start, "a quotation mark is never closed")
    if "flow" in context:
        hint = f"check the brackets, commas and quotes from line {start} on"
    elif "block" in context or "mapping values" in problem:
        hint = "check the indentation, and the colons and quotes on this line and the one before"
    elif "escape" in problem:
        hint = "text with a backslash belongs in single quotes"
    else:
        hint = "text that starts with a sign belongs in quotes"
    return YamlSyntaxError(line, f"not valid YAML ({problem}); {hint}")


class _Builder:
    """Builds the document from the parser's events, and stops as soon as it is too big."""

    def __init__(self, text: str, errors: ErrorReport) -> None:
        self._text = text
        self._errors = errors
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._anchors: dict[str, tuple[object, int, int]] = {}
        """For each anchor: its value, the number of values in it, and their depth."""
        self._count = 0
        self._deepest = 0

    def document(self) -> object:
        root: object = ""
        for event in self._events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            value = self._value(event, ())
            if root == "":
                root = value
            elif value != "":
                self._errors.add((), "a second document; remove the '---' above", _line(event))
        return root

    def _value(self, event: Any, place: Place) -> object:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cause = "this alias has no anchor above it; text that starts with * needs quotes"
                raise YamlSyntaxError(_line(event), cause)
            value, count, height = self._anchors[event.anchor]
            self._count_values(event, count, len(place) + height)
            return value
        if event.tag and not event.tag.startswith("tag:yaml.org,2002:"):
            raise YamlSyntaxError(
                _line(event), "tags are not read; text that starts with ! needs quotes"
            )
        count_before, deepest_before, self._deepest = self._count, self._deepest, 0
        if isinstance(event, yaml.ScalarEvent):
            if len(event.value) > MAX_TEXT:
                self._abort(event, f"a name or value has at most {MAX_TEXT} characters")
            self._count_values(event, 1 + len(event.value) // _CHARACTERS_PER_VALUE, len(place))
            value = None if event.implicit[0] and event.value in _NULLS else event.value
        else:
            self._count_values(event, 1, len(place))
            is_section = isinstance(event, yaml.MappingStartEvent)
            value = self._section(event, place) if is_section else self._list(place)
        if event.anchor:
            height = self._deepest - len(place)
            self._anchors[event.anchor] = value, self._count - count_before, height
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _list(self, place: Place) -> list[object]:
        return [self._value(event, (*place, at)) for at, event in enumerate(self._until_end())]

    def _section(self, start: Any, place: Place) -> Section:
        section = Section()
        merged: list[Section] = []
        for key in self._until_end():
            name, line = self._value(key, (*place, "")), _line(key)
            name = getattr(key, "value", name)
            event = next(self._events)
            value = self._value(event, (*place, name if isinstance(name, str) else ""))
            between = self._text[key.end_mark.index : event.start_mark.index]
            if not isinstance(name, str):
                self._errors.add(place, "a name is text, not a list or a mapping", line)
            elif start.flow_style and value == "" and ":" not in between:
                cause = "expected 'name: value' between the braces; text with a comma needs quotes"
                self._errors.add(place, cause, line)
            elif name == "<<":
                merged += self._merged(value, place, line)
            elif name in section:
                cause = f"is given twice, first on line {section.lines[name]}"
                self._errors.add((*place, name), cause, line)
            else:
                section[name], section.lines[name] = value, line
        for other in merged:
            for name, value in other.items():
                if name not in section:
                    section[name], section.lines[name] = value, other.lines[name]
        return section

    def _merged(self, value: object, place: Place, line: int) -> list[Section]:
        sections: list[Any] = value if isinstance(value, list) else [value]
        if all(isinstance(section, Section) for section in sections):
            return sections
        self._errors.add(place, "'<<' takes a mapping or a list of them, such as *name", line)
        return []

    def _count_values(self, event: Any, count: int, depth: int) -> None:
        self._count += count
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            self._abort(event, TOO_DEEP)
        if self._count > MAX_VALUES:
            self._abort(event, f"more than {MAX_VALUES} values, with aliases written out")

    def _abort(self, event: Any, cause: str) -> NoReturn:
        self._errors.add((), cause, _line(event))
        self._errors.raise_error()


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
