"""Everything public, one fact a line. `python -m tests.surface` prints it."""

import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path
from typing import get_args

import click
from pydantic import BaseModel

from readerd import errors, events, testing
from readerd.cli.main import cli
from readerd.config.http import HttpSettings
from readerd.config.schema import config_schema
from readerd.drivers.reference import describe
from readerd.drivers.registry import load_family
from readerd.rpc import faults
from readerd.service.http.openapi import describe_api
from readerd.service.mqtt.topics import Topics
from readerd.service.socket.methods import PARAMS

MODULES = ("readerd", "readerd.testing", "readerd.uid", "readerd.drivers.interface")
FAMILIES = ("balluff", "easyident", "keyboard", "osdp", "parsec", "pcsc", "schlegel", "serial")
# Programs get these from the hub, and never make one.
NOT_CONSTRUCTED = {"Card", "Hub", "Reader", "Subscription"}
PLUMBING = {"data_received", "line_lost", "result_adapter", "result_type", "steps"}


def surface():
    parts = (_python, _command_line, _settings, _commands, _socket, _http, _mqtt)
    return {line for part in parts for line in part()}


def _python():
    seen = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            path, thing = f"python {module.__name__}.{name}", getattr(module, name)
            yield path
            if seen.setdefault(id(thing), path) != path:
                continue
            if inspect.isclass(thing):
                yield from _class(path, thing)
            elif inspect.isfunction(thing):
                yield from _signature(path, thing)
            elif isinstance(thing, tuple):
                yield from (f"{path} has {item}" for item in thing)


def _class(path, cls):
    if issubclass(cls, errors.ReaderdError):
        yield f"{path} is {cls.__base__.__name__}"
    if issubclass(cls, BaseModel):
        yield from _schema(path, cls.model_json_schema(mode="serialization"))
    elif dataclasses.is_dataclass(cls):
        yield from _signature(path, cls)
    elif "__init__" in vars(cls) and cls.__name__ not in NOT_CONSTRUCTED:
        yield from _signature(path, cls.__init__)
    for name, member in _own_members(cls):
        yield f"{path}.{name}"
        function = getattr(member, "__func__", member)
        if inspect.isfunction(function):
            yield from _signature(f"{path}.{name}", function)


def _own_members(cls):
    """Without those that a public base has, and those that only readerd itself calls."""
    if issubclass(cls, testing.SimulatedCard) and cls is not testing.SimulatedCard:
        return [(name, member) for name, member in vars(cls).items() if name == "protect"]
    own = [cls, *(base for base in cls.__bases__ if base.__name__.startswith("_"))]
    others = [base for base in cls.__mro__ if base not in own]
    return [
        (name, member)
        for part in own
        for name, member in vars(part).items()
        if not name.startswith("_") and name not in PLUMBING
        if not any(name in vars(base) for base in others)
    ]


def _signature(path, function):
    if inspect.iscoroutinefunction(function):
        yield f"{path} is async"
    parameters = inspect.signature(function).parameters.values()
    for place, one in enumerate(one for one in parameters if one.name not in ("self", "cls")):
        by_place = one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)
        default = re.sub(r"<.*>", "...", repr(one.default))
        default = "" if one.default is one.empty else f"={default}"
        yield f"{path}({f'{place + 1}: ' if by_place else ''}{one.name}{default})"


def _schema(path, node, root=None, within=()):
    root = root or node
    if "$ref" in node and node["$ref"] not in within:
        target = root
        for key in node["$ref"].split("/")[1:]:
            target = target[key]
        yield from _schema(path, target, root, (*within, node["$ref"]))
    if "enum" in node or "const" in node:
        yield from (f"{path} can be {value}" for value in node.get("enum") or [node["const"]])
    elif isinstance(node.get("type"), str) and node["type"] not in ("object", "null"):
        yield f"{path}: {node['type']}"
    if node.get("default") is not None:
        yield f"{path} = {json.dumps(node['default'])}"
    for name, field in node.get("properties", {}).items():
        yield from list(_schema(f"{path}.{name}", field, root, within)) or [f"{path}.{name}"]
        if name in node.get("required", ()):
            yield f"{path}.{name} is required"
    inner = [node.get("items"), node.get("additionalProperties"), *node.get("anyOf", ())]
    for option in inner:
        if isinstance(option, dict):
            yield from _schema(path, option, root, within)


def _command_line(group=cli, prefix=""):
    context = click.Context(group)
    for word in group.list_commands(context):
        name, command = prefix + word, group.get_command(context, word)
        yield f"readerd {name}"
        if isinstance(command, click.Group):
            yield from _command_line(command, f"{name} ")
        params = command.params
        arguments = [param for param in params if isinstance(param, click.Argument)]
        yield from (f"readerd {name} {n}: {one.name}" for n, one in enumerate(arguments, 1))
        for option in (param for param in params if isinstance(param, click.Option)):
            for spelling in option.opts:
                yield f"readerd {name} {spelling}{'' if option.is_flag else ' VALUE'}"
            for choice in getattr(option.type, "choices", ()):
                yield f"readerd {name} {option.opts[-1]} can be {choice}"


def _settings():
    whole = config_schema()
    sections = {name: part for name, part in whole["properties"].items() if name != "readers"}
    yield from _schema("setting file", {"properties": sections}, whole)
    for family in FAMILIES:
        yield from _schema(
            f"setting {family}", load_family(family).settings_class.model_json_schema()
        )


def _commands():
    for family in FAMILIES:
        for command in load_family(family).commands:
            module = import_module(f"readerd.drivers.{family}.commands")
            info, path = describe(command), f"call {family} {command.NAME}"
            assert getattr(module, command.__name__) is command
            yield f"{path} is class {command.__name__}"
            yield from _schema(path, info.parameters)
            yield from _schema(f"{path} ->", info.result)


def _socket():
    for method, model in PARAMS.items():
        yield f"socket {method}"
        yield from _schema(f"socket {method}", model.model_json_schema())
    for name, value in vars(faults).items():
        if name.isupper() and isinstance(value, int):
            yield f"socket error {name} = {value}"


def _http():
    settings = HttpSettings.model_validate({"command_token": "x" * 32})
    for route, methods in describe_api(settings)["paths"].items():
        yield f"http {route}"
        for operation in methods.values():
            yield from (f"http {route} {one['name']}" for one in operation.get("parameters", ()))
    # Another test keeps this page equal to /metrics.
    page = (Path(__file__).parents[1] / "docs" / "http.md").read_text()
    yield from (f"metric {name}" for name in re.findall(r"`(readerd_\w+)", page))


def _mqtt():
    topics = Topics("readerd", "NODE")
    yield from (f"mqtt {t}" for t in (topics.status, topics.scan("READER"), topics.state("READER")))
    yield from (f"mqtt {t}" for t in (topics.signal("READER"), topics.pulse("SWITCH")))
    yield f"mqtt {topics.switch_state('SWITCH')}"
    for model in get_args(events.Event):
        yield f"mqtt {topics.event(model.model_construct(reader='READER'))}"


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
