"""A secret in the settings: a literal, {file: ...} or {env: ...}."""

import os
import re
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, SecretStr, ValidationInfo

from readerd.drivers.settings import beside_file
from readerd.text import decode_text

MAX_SECRET_FILE = 4096

secret_files: ContextVar[set[Path]] = ContextVar("secret_files")
"""If set, it collects the files that secrets are read from, so that doctor can check them."""


def read_secret(value: object, info: ValidationInfo) -> str:
    """Returns the secret's text. Raises ValueError, which never shows it."""
    if isinstance(value, dict):
        value = {str(name).lower(): item for name, item in value.items()}
    match value:
        case SecretStr():
            return value.get_secret_value()
        case str() if value:
            return value
        case {"env": str(name), **rest} if not rest:
            return _variable(name)
        case {"file": str(name), **rest} if not rest:
            # systemd says in a variable where it has put credentials.
            name = re.sub(r"\$(?:(\w+)|\{(\w+)\})", lambda m: _variable(m[1] or m[2]), name)
            return _read_file(beside_file(name, info))
    raise ValueError("a secret is text, {file: PATH} or {env: NAME}")


def _variable(name: str) -> str:
    if not os.environ.get(name):
        raise ValueError(f"the environment variable {name} is not set")
    return os.environ[name]


def _read_file(path: Path) -> str:
    try:
        # Without O_NONBLOCK, a pipe that nobody writes to would block the start for ever.
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as f:
            content = f.read(MAX_SECRET_FILE + 1) or b""
        if len(content) > MAX_SECRET_FILE:
            raise ValueError(f"it has more than {MAX_SECRET_FILE} bytes")
        if not (secret := decode_text(content).strip()):
            raise ValueError("it is empty")
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise ValueError(f"cannot read the secret file {path}: {cause}") from None
    secret_files.get(set()).add(path)
    return secret


Secret = Annotated[SecretStr, BeforeValidator(read_secret)]
