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
    """Returns a key that is given by its configured name, as hex or as bytes. Raises ValueError."""
    if isinstance(value, str) and value in keys:
        return keys[value]
    try:
        return parse_hex(value)
    except ValueError:
        # Do not quote the value: it may be a mistyped key.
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
# Card data is kept out of `repr`, because it can contain keys.
CardBytes = Annotated[HexBytes, Field(repr=False)]


class Command(Input, Generic[R]):
    """A vendor command. Its fields are the parameters, R the result, and its docstring the help."""

    NAME: ClassVar[str]
    """The name for `call`. By default, the class's name in snake case."""
    STATUSES: ClassVar[Mapping[int, str]] = MappingProxyType({})
    """The vendor's status codes that this command is known to return, with their meanings."""
    NOTE: ClassVar[str] = ""
    """A caveat for the reference, such as where the command is documented."""
    DANGER: ClassVar[str] = ""
    """What can go wrong, if the command always needs `force`."""
    USES_CARD: ClassVar[bool] = False
    """It talks to a card, so reporting is paused while it runs."""
    UNSETTLES: ClassVar[bool] = False
    """It resets the reader or changes what it reports, so the reader is set up again."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "NAME" not in vars(cls):
            cls.NAME = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()

    def danger(self) -> str:
        """Returns why this call needs `force`, or "". Raises GuardError if it is never allowed."""
        return self.DANGER

    @classmethod
    def summary(cls) -> str:
        """Returns the help text."""
        return inspect.cleandoc(cls.__doc__ or "")

    @classmethod
    def result_type(cls) -> Any:
        """Returns R, or Any if the class does not specify it."""
        for base in cls.__mro__:
            arguments = getattr(base, "__pydantic_generic_metadata__", {}).get("args")
            if arguments and not isinstance(arguments[0], TypeVar):
                return arguments[0]
        return Any

    @classmethod
    def result_adapter(cls) -> TypeAdapter[R]:
        """Returns the adapter that converts the result to JSON and back."""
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
