"""Reads and validates a configuration. No port is opened."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from readerd.config import yaml_parser
from readerd.config.cross_checks import cross_errors
from readerd.config.error_report import ErrorReport, fold
from readerd.config.model import Config
from readerd.config.readers import validate_readers
from readerd.config.validation import NOT_A_SECTION, OFF, Validation, check_extra
from readerd.errors import ConfigError
from readerd.text import decode_text

MAX_FILE = 1 << 20
IGNORED_PREFIX = "x-"
"""Sections that only hold anchors."""
_NEED_EXTRAS = ("http", "mqtt")

Source = str | os.PathLike[str] | Mapping[str, Any]


def load_config(source: Source, *, strict: bool = False) -> Config:
    """Loads a YAML file or a mapping. Raises ConfigError, with one line for each error.

    Unless `strict`, a reader whose driver is missing or broken gets UnavailableSettings, as long
    as another reader can run and the driver's name does not look like a typo.
    """
    if isinstance(source, Mapping):
        errors = ErrorReport(None)
        config = _validate(_as_document(source, 0), Path.cwd(), strict, errors)
    else:
        path, errors = Path(source), ErrorReport(os.fspath(source))
        text = _read(path)
        try:
            config = _validate_text(text, path, strict, errors)
        except yaml_parser.YamlSyntaxError as error:
            _explain_syntax(error, text, path, strict).raise_error()
    if config is None or errors:
        errors.raise_error()
    return config


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE + 1)
        if len(content) > MAX_FILE:
            raise ValueError(f"a configuration has at most {MAX_FILE} bytes")
        return decode_text(content)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from None


def _as_document(value: object, depth: int) -> object:
    if depth > yaml_parser.MAX_DEPTH:
        raise ConfigError(f"the configuration is {yaml_parser.TOO_DEEP}")
    if isinstance(value, Mapping):
        return {str(name): _as_document(item, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_document(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _validate_text(text: str, path: Path, strict: bool, errors: ErrorReport) -> Config | None:
    errors.root = yaml_parser.parse_document(text, errors)
    return _validate(errors.root, path.absolute().parent, strict, errors)


def _validate(root: object, folder: Path, strict: bool, errors: ErrorReport) -> Config | None:
    if not isinstance(root, dict):
        errors.add((), NOT_A_SECTION if root else "the file is empty; it needs 'readers'")
        return None
    values = {name: root[name] for name in root if not fold(name).startswith(IGNORED_PREFIX)}
    spelling = next((name for name in values if fold(name) == "readers"), "readers")
    readers = validate_readers(values.get(spelling), folder, strict, errors)
    for name, section in values.items():
        if fold(name) in _NEED_EXTRAS and _is_on(section):
            check_extra(fold(name), (fold(name),), errors)
    config = Validation(Config, values | {spelling: {}}, (), folder, errors).settings
    if not any(fold(name) == "tags" and _is_on(section) for name, section in values.items()):
        for name in (name for name, reader in readers.items() if reader.allow is not None):
            errors.add(("readers", name, "allow"), "needs a tag list; add 'tags: FILE.csv'")
    config = config and config.model_copy(update={"readers": readers})
    if config and not errors:  # otherwise these checks would call an invalid section missing
        for place, cause in cross_errors(config):
            errors.add(place, cause)
    return config


def _is_on(section: object) -> bool:
    return section is not None and fold(str(section)) not in OFF


def _explain_syntax(
    error: yaml_parser.YamlSyntaxError, text: str, path: Path, strict: bool
) -> ErrorReport:
    """Reports a syntax error. If tabs caused it, expands them to find the other errors too."""
    tabs = yaml_parser.lines_indented_by_tabs(text)
    readings = []
    for width in (2, 4, 8) if tabs else ():
        with suppress(yaml_parser.YamlSyntaxError, ConfigError):
            errors = ErrorReport(str(path))
            _validate_text(yaml_parser.expand_tabs(text, width), path, strict, errors)
            readings.append(errors)
    errors = min(readings, key=len, default=ErrorReport(str(path)))
    if not readings and error.line not in tabs:
        errors.add((), str(error), error.line)
    for line in tabs:
        errors.add((), "indented with a tab; YAML takes only spaces", line)
    return errors
