"""Values as people type them, shared by settings, commands and the command line."""

import difflib
import re
import sys
from collections.abc import Iterable
from types import UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    PlainSerializer,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import CoreSchema, ErrorDetails

from readerd.docstrings import field_docs
from readerd.errors import UsageError

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_DURATION = re.compile(r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*([a-z]*)")
_HEX_INTEGER = re.compile(r"0x[0-9a-f]{1,16}")
_DECIMAL_INTEGER = re.compile(r"[0-9]{1,16}")


def parse_duration(value: object) -> float:
    """Returns seconds. Text needs a unit, and a Python number is in seconds. Raises ValueError."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        seconds = value
    else:
        match = _DURATION.fullmatch(value.strip().lower()) if isinstance(value, str) else None
        if match and not match[2]:
            raise ValueError(f"a duration needs a unit, such as {match[1]}ms or {match[1]}s")
        if not match or match[2] not in _SECONDS:
            raise ValueError("a duration is a number and a unit: ms, s, min, h, d or w")
        seconds = round(float(match[1]) * _SECONDS[match[2]], 6)
    if not 0 <= seconds <= sys.float_info.max:  # an int can be too large to become a float
        raise ValueError("a duration is finite and not negative")
    return float(seconds)


def format_duration(seconds: float) -> str:
    for unit in ("d", "h", "min", "s"):
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{seconds / _SECONDS[unit]:.0f}{unit}"
    return f"{seconds * 1000:.3f}".rstrip("0").rstrip(".") + "ms"


def parse_hex(value: object) -> bytes:
    """Bytes from hex in either case, with colons, hyphens, spaces or 0x.

    The error never repeats the value, which may be a key.
    """
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if not isinstance(value, str):
        raise ValueError("expected bytes or hex digits as text")
    groups = [group.removeprefix("0x") for group in re.split(r"[\s:-]+", value.lower())]
    try:
        return b"".join(bytes.fromhex(group) for group in groups)
    except ValueError:
        raise ValueError("expected hex digits, two for each byte") from None


def to_hex(data: bytes) -> str:
    return data.hex().upper()


def printable(text: str) -> str:
    """For a terminal or a line in a file: line ends and control characters show as escapes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    names = sorted(known)
    if nearest := difflib.get_close_matches(word.lower(), names, n=1):
        return f"did you mean {nearest[0]!r}?"
    shown = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return f"known: {shown or 'none'}"


Duration = Annotated[
    float,
    BeforeValidator(parse_duration, json_schema_input_type=str),
    PlainSerializer(format_duration, when_used="json"),
]
HexBytes = Annotated[
    bytes,
    BeforeValidator(parse_hex),
    PlainSerializer(to_hex, when_used="json"),
    WithJsonSchema({"type": "string", "format": "binary"}, mode="serialization"),
]
Byte = Annotated[int, Field(ge=0, le=255)]


class Record(BaseModel):
    """Data that readerd returns. Fields added by a later release are ignored."""

    model_config = ConfigDict(frozen=True, extra="ignore", defer_build=True)


class Input(BaseModel):
    """Data that users give. Unknown fields are refused, and errors never show a value."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        defer_build=True,
        hide_input_in_errors=True,
        allow_inf_nan=False,
    )

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core_schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for name, text in field_docs(cls).items():
            if name in properties:
                properties[name]["description"] = properties[name].get("description") or text
        return schema

    @model_validator(mode="before")
    @classmethod
    def _accept_typed_text(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = cls.model_fields
        return {
            name: _coerce(fields[name].annotation, value) if name in fields else value
            for name, value in data.items()
        }

    @classmethod
    def checked(cls, values: object, context: dict[str, Any] | None = None) -> Self:
        """Validates a caller's arguments, or raises UsageError."""
        try:
            return cls.model_validate(values, context=context)
        except ValidationError as error:
            causes = (
                ": ".join(filter(None, [".".join(map(str, detail["loc"])), cause_of(detail, cls)]))
                for detail in error.errors()
            )
            raise UsageError("; ".join(causes)) from None


def cause_of(detail: ErrorDetails, model: type[BaseModel]) -> str:
    """Returns one of pydantic's errors about a field of `model`, in plain words."""
    if detail["type"] == "extra_forbidden":
        return f"unknown; {suggestion(str(detail['loc'][-1]), model.model_fields)}"
    if detail["type"] == "missing":
        return "is required"
    message = detail["msg"].removeprefix("Value error, ")
    return re.sub(r"^(Input|Value|String|Data|Tuple|List|Frozenset) should", "should", message)


def _coerce(annotation: Any, value: Any) -> Any:
    """Reads text as the field means it: fixed words in any case, 0x numbers, lists with commas."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _coerce(arguments[0], value)
    if origin in (Union, UnionType):
        coerced = (_coerce(option, value) for option in arguments)
        return next((option for option in coerced if option is not value), value)
    if origin in (tuple, list, frozenset):
        if isinstance(value, str):
            value = [item.strip() for item in value.split(",") if item.strip()]
        if isinstance(value, list | tuple):
            return [_coerce(arguments[0], item) for item in value]
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if origin is Literal:
        return next((word for word in arguments if str(word).lower() == text), value)
    if annotation is int and _HEX_INTEGER.fullmatch(text):
        return int(text, 16)
    if annotation is int and _DECIMAL_INTEGER.fullmatch(text):
        return int(text)
    return value
