"""A command, declared once: its parameters, its result and what it may do."""

import inspect
import re
from collections.abc import Mapping
from functools import cache
from types import MappingProxyType
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from pydantic import BeforeValidator, Field, PlainSerializer, TypeAdapter, ValidationInfo

from readerd.values import HexBytes, Input, Record, parse_hex, to_hex

R = TypeVar("R")


def resolve_key(value: object, keys: Mapping[str, bytes]) -> bytes:
    """A key named in the configuration, or given as hex or bytes. Raises ValueError."""
    if isinstance(value, str) and value in keys:
        return keys[value]
    try:
        return parse_hex(value)
    except ValueError:
        # What was typed may be a key with a slip in it, so it is not repeated.
        names = ", ".join(sorted(keys)) or "there are none"
        raise ValueError(f"neither hex nor a key named in the configuration ({names})") from None


def _validate_key(value: object, info: ValidationInfo) -> bytes:
    return resolve_key(value, (info.context or {}).get("keys", {}))


# Through `call`, a key may also be the name of one in the configuration.
KeyBytes = Annotated[
    bytes,
    BeforeValidator(_validate_key),
    PlainSerializer(to_hex, when_used="json"),
    Field(repr=False),
]
# What goes to or comes from a card's memory can hold keys.
CardBytes = Annotated[HexBytes, Field(repr=False)]


class Command(Input, Generic[R]):
    """The fields are the parameters, R is the result, and the docstring is the help."""

    NAME: ClassVar[str]
    """The name for `call`. By default, the class's name in snake case."""
    STATUSES: ClassVar[Mapping[int, str]] = MappingProxyType({})
    """The vendor's status codes that this command is known to answer with, in words."""
    NOTE: ClassVar[str] = ""
    """A caveat for the reference, such as where the command is documented."""
    DANGER: ClassVar[str] = ""
    """What can go wrong, if the command always needs `force`."""
    USES_CARD: ClassVar[bool] = False
    """Reporting is paused around it."""
    UNSETTLES: ClassVar[bool] = False
    """It resets the reader or changes what it reports, so the reader is set up again."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "NAME" not in vars(cls):
            cls.NAME = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()

    def danger(self) -> str:
        """Why this very call needs `force`, or "". Raises GuardError if not even that will do."""
        return self.DANGER

    @classmethod
    def summary(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or "")

    @classmethod
    def result_type(cls) -> Any:
        for base in cls.__mro__:
            arguments = getattr(base, "__pydantic_generic_metadata__", {}).get("args")
            if arguments and not isinstance(arguments[0], TypeVar):
                return arguments[0]
        return Any

    @classmethod
    def result_adapter(cls) -> TypeAdapter[R]:
        """Turns the result into JSON and back."""
        return _adapter(cls.result_type())


@cache
def _adapter(result_type: Any) -> TypeAdapter[Any]:
    return TypeAdapter(result_type)


class CommandInfo(Record):
    """A reader's command. `parameters` and `result` are JSON Schemas."""

    name: str
    summary: str
    parameters: dict[str, Any]
    result: dict[str, Any]
    danger: str
    note: str
