"""The JSON Schema of the configuration, with which editors complete and check a file.

An editor gives values YAML's own types, and readerd reads text. So the schema takes `node: 0012`
as a number, and `listen_only: yes` as text.
"""

import re
from contextlib import suppress
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from readerd.config.load import IGNORED_PREFIX
from readerd.config.model import NAME_PATTERN, Config
from readerd.config.validation import OFF, ON
from readerd.drivers.registry import family_names, load_family
from readerd.drivers.settings import ReaderSettings
from readerd.errors import ConfigError
from readerd.values import format_duration, parse_duration

_DURATION = r"^\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*([Mm]([Ss]|[Ii][Nn])?|[SsHhDdWw])\s*$"
_INTEGER = "^(0[Xx][0-9A-Fa-f]+|[0-9]+)$"
_TEXT = ["string", "number", "boolean"]
_ANCHORS: JsonSchemaValue = {"^<<$": {}}
_SECRET = {
    "anyOf": [
        {"type": _TEXT},
        {
            "type": "object",
            "properties": {
                "file": {"type": "string", "description": "A file that holds the secret."},
                "env": {"type": "string", "description": "An environment variable that holds it."},
            },
            "additionalProperties": False,
            "minProperties": 1,
            "maxProperties": 1,
        },
    ]
}


def config_schema() -> dict[str, Any]:
    """Returns the schema, with the drivers that are installed and work."""
    families: dict[str, type[ReaderSettings]] = {}
    for name in family_names():
        with suppress(ConfigError):
            families[name] = load_family(name).settings_class
    models: list[type[BaseModel]] = [Config, *families.values()]
    references, everything = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/definitions/{model}",
        schema_generator=_AsTyped,
    )
    definitions = everything["$defs"]
    root = definitions.pop(Config.__name__)
    for name in ("readers", "keys"):
        root["properties"][name]["propertyNames"] = {"pattern": f"{NAME_PATTERN}|^<<$"}
    definitions[ReaderSettings.__name__] = {
        "type": "object",
        "properties": {"driver": {"description": "The reader's family.", **_words([*families])}},
        "allOf": [
            {
                "if": {"properties": {"driver": _words([name])}, "required": ["driver"]},
                "then": references[model, "validation"],
            }
            for name, model in families.items()
        ],
        "if": {"required": ["<<"]},
        "else": {"required": ["driver", "port"]},
    }
    for model in families.values():  # a merge key may bring in what is required
        definitions[references[model, "validation"]["$ref"].rpartition("/")[2]].pop(
            "required", None
        )
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "readerd configuration",
        **root,
        "patternProperties": _ANCHORS | {f"^{IGNORED_PREFIX}": {}},
        "definitions": definitions,
    }


def _any_case(words: list[Any] | tuple[str, ...]) -> JsonSchemaValue:
    def spell(sign: str) -> str:
        if sign.isalpha():
            return f"[{sign.upper()}{sign.lower()}]"
        return sign if sign in "-_ " else re.escape(sign)

    spellings = ("".join(map(spell, str(word))) for word in words)
    return {"type": "string", "pattern": f"^({'|'.join(spellings)})$"}


def _words(words: list[Any]) -> JsonSchemaValue:
    numbers = [int(word) for word in words if isinstance(word, str) and word.isdecimal()]
    return {"anyOf": [{"enum": words + numbers}, _any_case(words)]}


def _or_source(value: JsonSchemaValue) -> JsonSchemaValue:
    """A secret may also say where it is kept."""
    return dict(_SECRET) if value.get("writeOnly") else value


class _AsTyped(GenerateJsonSchema):
    """Generates a schema that accepts values in every form in which users may type them."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        section = super().model_schema(schema)
        section.pop("title", None)
        section["patternProperties"] = _ANCHORS
        for name, setting in section["properties"].items():
            options = [{"$ref": setting["$ref"]}] if "$ref" in setting else setting.get("anyOf", [])
            if any("$ref" in option for option in options):  # empty, or switched on or off
                section["properties"][name] = {
                    "description": setting.get("description", ""),
                    "anyOf": [*options, {"type": ["null", "boolean"]}, _any_case(ON + OFF)],
                }
        return section

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        setting = super().default_schema(schema)
        if setting.get("default", "") is None:
            del setting["default"]
        elif "default" in setting and _DURATION in (
            option.get("pattern") for option in setting.get("anyOf", [setting])
        ):
            setting["default"] = format_duration(setting["default"])
        return setting

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        if schema["function"]["function"] is parse_duration:
            return {"type": "string", "pattern": _DURATION}
        return _or_source(super().function_before_schema(schema))

    def function_plain_schema(self, schema: Any) -> JsonSchemaValue:
        return _or_source(super().function_plain_schema(schema))

    def function_wrap_schema(self, schema: Any) -> JsonSchemaValue:
        """A section with a validator around it may have a short form, which we cannot know."""
        value = super().function_wrap_schema(schema)
        return value | {"type": ["object", "array", *_TEXT]} if "properties" in value else value

    def dict_schema(self, schema: Any) -> JsonSchemaValue:
        return super().dict_schema(schema) | {
            "type": ["object", "null"],
            "patternProperties": _ANCHORS,
        }

    def literal_schema(self, schema: Any) -> JsonSchemaValue:
        return _words(list(schema["expected"]))

    def bool_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": [{"type": "boolean"}, _any_case(ON + OFF)]}

    def int_schema(self, schema: Any) -> JsonSchemaValue:
        return super().int_schema(schema) | {"type": ["integer", "string"], "pattern": _INTEGER}

    def str_schema(self, schema: Any) -> JsonSchemaValue:
        return super().str_schema(schema) | {"type": _TEXT}

    def bytes_schema(self, schema: Any) -> JsonSchemaValue:
        return {"type": _TEXT}

    def tuple_schema(self, schema: Any) -> JsonSchemaValue:
        """A list may also be text with commas."""
        return super().tuple_schema(schema) | {"type": ["array", "string"]}
