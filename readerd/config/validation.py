"""Validates one section against its settings, and words each error for the user."""

import difflib
import re
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Generic, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from readerd.config.error_report import MAX_ERRORS, ErrorReport, Place, Section, fold
from readerd.errors import UnsupportedError
from readerd.extras import require_extra
from readerd.values import cause_of, format_duration, parse_duration

M = TypeVar("M", bound=BaseModel)

NOT_A_SECTION = "expected settings, as 'name: value' with a space after the colon"
ON, OFF = ("yes", "on", "true"), ("no", "off", "false")

_MAX_DETAILS = 2 * MAX_ERRORS
_CAUSES = {
    "model_type": NOT_A_SECTION,
    "dict_type": NOT_A_SECTION,
    "bool_parsing": "should be yes or no",
    "bool_type": "should be yes or no",
    "int_parsing": "should be a whole number",
    "path_type": "should be a path",
    "string_type": "should be text",
}


class Validation(Generic[M]):
    """The result of validating one section.

    Invalid settings are dropped and the rest is validated again, to find further errors.
    """

    def __init__(
        self,
        model: type[M],
        values: dict[str, Any],
        place: Place,
        folder: Path,
        errors: ErrorReport,
    ) -> None:
        self.settings: M | None = None
        self._invalid: set[str] = set()
        self._model, self._place, self._errors = model, place, errors
        values = _normalize(model, values, place, errors)
        while self.settings is None:
            try:
                self.settings = model.model_validate(values, context={"folder": folder})
            except ValidationError as error:
                details = error.errors()[:_MAX_DETAILS]
                rest = _without(values, self._report(details, values))
                if rest == values or len(details) == _MAX_DETAILS:
                    break
                values = rest

    def is_follow_up(self, cause: str) -> bool:
        """Whether this error may only be a consequence of one that is already reported."""
        return not self._invalid.isdisjoint(re.findall(r"\w+", cause))

    def _report(self, details: list[ErrorDetails], values: dict[str, Any]) -> set[Place]:
        """Adds the errors to the report, and returns the settings that are wrong."""
        causes: dict[Place, list[str]] = {}
        wrong: dict[Place, type[BaseModel]] = {}
        for detail in details:
            model, setting = _owner(self._model, detail["loc"])
            place, cause = _explain(model, setting, detail, values)
            if not self.is_follow_up(" ".join([*map(str, place[-1:]), cause])):
                causes.setdefault(place, []).append(cause)
            wrong[place if len(place) > len(detail["loc"]) else setting] = model
        # pydantic also calls a list too short if its items are wrong. Leave that error out.
        lists = {place[:-1] for place in causes if place and isinstance(place[-1], int)}
        for place, alternatives in causes.items():
            if place not in lists:
                self._errors.add(self._place + place, ", or ".join(dict.fromkeys(alternatives)))
        for setting, model in wrong.items():
            for name in setting[-1:]:
                self._invalid.update(difflib.get_close_matches(str(name), model.model_fields, 1))
                if isinstance(_value_at(values, setting), dict):  # a whole section is dropped
                    self._invalid.add(str(name))
        return set(wrong)


def check_extra(extra: str, place: Place, errors: ErrorReport) -> None:
    try:
        require_extra(extra)
    except UnsupportedError as error:
        errors.add(place, str(error))


def _owner(model: type[BaseModel], location: Place) -> tuple[type[BaseModel], Place]:
    """The innermost section that an error is about, and the place of its setting."""
    depth = 0
    while depth < len(location):
        field = model.model_fields.get(str(location[depth]))
        if field and (section := _section_class(field.annotation)):
            model, depth = section, depth + 1
        elif field and location[depth + 1 :] and (section := _member_class(field.annotation)):
            model, depth = section, depth + 2
        else:
            return model, location[: depth + 1]
    return model, location


def _value_at(value: Any, place: Place) -> object:
    for name in place:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _without(values: dict[str, Any], places: set[Place], here: Place = ()) -> dict[str, Any]:
    return {
        name: _without(value, places, (*here, name)) if isinstance(value, dict) else value
        for name, value in values.items()
        if (*here, name) not in places
    }


def _explain(
    model: type[BaseModel], setting: Place, detail: ErrorDetails, value: Any
) -> tuple[Place, str]:
    # Keep only the parts of pydantic's location that are in the file: it also names union members.
    place: Place = ()
    for part in detail["loc"]:
        if isinstance(value, dict) and (part in value or detail["type"] == "missing"):
            place, value = (*place, part), value.get(part)
        elif isinstance(value, list) and isinstance(part, int):
            place, value = (*place, part), None
    if detail["type"] not in ("extra_forbidden", "missing") and detail["input"] in ("", None):
        return place, "has no value"
    cause = _CAUSES.get(detail["type"]) or cause_of(detail, model)
    if detail["type"].startswith(("greater_than", "less_than")) and _is_duration(model, setting):
        (bound,) = detail["ctx"].values()
        cause = f"{cause.rpartition(' ')[0]} {format_duration(bound)}"
    name, _, rest = cause.partition(": ")
    if rest and name in model.model_fields:  # a rule about several settings names the one to fix
        return (*place, name), rest
    return place, cause


def _is_duration(model: type[BaseModel], setting: Place) -> bool:
    field = model.model_fields.get(str(setting[-1]))
    if field is None:
        return False
    optional = (getattr(option, "__metadata__", ()) for option in get_args(field.annotation))
    rules = [*field.metadata, *(rule for rules in optional for rule in rules)]
    return any(getattr(rule, "func", None) is parse_duration for rule in rules)


def _normalize(
    model: type[BaseModel], values: dict[str, Any], place: Place, errors: ErrorReport
) -> dict[str, Any]:
    """Takes names in any case, `null` as not set, and an empty section as its defaults."""
    fields, result, seen = model.model_fields, {}, set()
    for typed, value in values.items():
        name = fold(typed)
        if name not in fields:
            result[typed] = value
            continue
        if name in seen:
            line = values.lines[typed] if isinstance(values, Section) else None
            errors.add((*place, name), "is given twice", line)
            continue
        seen.add(name)
        options = _options(fields[name].annotation)
        if section := _section_class(fields[name].annotation):
            word = fold(str(value)) if isinstance(value, str | bool) else None
            if word in ("", *ON):
                value = {}
            elif word in OFF and NoneType in options:
                value = None
            if isinstance(value, dict):
                value = _normalize(section, value, (*place, name), errors)
        elif value == "" and get_origin(options[0]) is dict:
            value = {}
        elif isinstance(value, dict) and (member := _member_class(fields[name].annotation)):
            value = {
                key: _normalize(member, item, (*place, name, key), errors)
                if isinstance(item, dict)
                else item
                for key, item in value.items()
            }
        if value is not None or NoneType in options:
            result[name] = value
    return result


def _options(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _options(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [option for member in get_args(annotation) for option in _options(member)]
    return [annotation]


def _section_class(annotation: Any) -> type[BaseModel] | None:
    for option in _options(annotation):
        if (
            get_origin(option) is None
            and isinstance(option, type)
            and issubclass(option, BaseModel)
        ):
            return option
    return None


def _member_class(annotation: Any) -> type[BaseModel] | None:
    """Returns the class of the sections in a list or a mapping, or None."""
    return next(filter(None, map(_section_class, get_args(annotation))), None)
