"""Reads and validates a configuration. No port is opened."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from readerd.config import document
from readerd.config.error_report import ErrorReport, fold
from readerd.config.model import Config
from readerd.config.readers import validate_readers
from readerd.config.sections import NOT_A_SECTION, OFF, Validation, check_extra
from readerd.config.text import decode_text
from readerd.errors import ConfigError

MAX_FILE = 1 << 20
IGNORED_PREFIX = "x-"
"""Sections that only hold anchors."""
_NEED_EXTRAS = ("http", "mqtt")

Source = str | os.PathLike[str] | Mapping[str, Any]


def load_config(source: Source, *, strict: bool = False) -> Config:
    """From a YAML file or a mapping. Raises ConfigError, with one line for each mistake.

    Unless `strict`, a reader whose driver is missing or broken gets UnavailableSettings, as long
    as another reader can run and the driver's name is no typo.
    """
    if isinstance(source, Mapping):
        mistakes = ErrorReport(None)
        config = _validate(_as_document(source, 0), Path.cwd(), strict, mistakes)
    else:
        path, mistakes = Path(source), ErrorReport(os.fspath(source))
        text = _read(path)
        try:
            config = _validate_text(text, path, strict, mistakes)
        except document.BadSyntax as error:
            _explain_syntax(error, text, path, strict).refuse()
    if config is None or mistakes:
        mistakes.refuse()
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
    if depth > document.MAX_DEPTH:
        raise ConfigError(f"the configuration is {document.TOO_DEEP}")
    if isinstance(value, Mapping):
        return {str(name): _as_document(item, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_document(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _validate_text(text: str, path: Path, strict: bool, mistakes: ErrorReport) -> Config | None:
    mistakes.root = document.parse_document(text, mistakes)
    return _validate(mistakes.root, path.absolute().parent, strict, mistakes)


def _validate(root: object, folder: Path, strict: bool, mistakes: ErrorReport) -> Config | None:
    if not isinstance(root, dict):
        mistakes.add((), NOT_A_SECTION if root else "the file is empty; it needs 'readers'")
        return None
    values = {name: root[name] for name in root if not fold(name).startswith(IGNORED_PREFIX)}
    spelling = next((name for name in values if fold(name) == "readers"), "readers")
    readers = validate_readers(values.get(spelling), folder, strict, mistakes)
    for name, section in values.items():
        if fold(name) in _NEED_EXTRAS and section is not None and fold(str(section)) not in OFF:
            check_extra(fold(name), (fold(name),), mistakes)
    config = Validation(Config, values | {spelling: {}}, (), folder, mistakes).settings
    return config and config.model_copy(update={"readers": readers})


def _explain_syntax(error: document.BadSyntax, text: str, path: Path, strict: bool) -> ErrorReport:
    """Where tabs are the cause, the width that makes most sense shows the other mistakes too."""
    tabs = document.lines_indented_by_tabs(text)
    readings = []
    for width in (2, 4, 8) if tabs else ():
        with suppress(document.BadSyntax, ConfigError):
            mistakes = ErrorReport(str(path))
            _validate_text(document.expand_tabs(text, width), path, strict, mistakes)
            readings.append(mistakes)
    mistakes = min(readings, key=len, default=ErrorReport(str(path)))
    if not readings and error.line not in tabs:
        mistakes.add((), str(error), error.line)
    for line in tabs:
        mistakes.add((), "indented with a tab; YAML takes only spaces", line)
    return mistakes
