"""A secret in the configuration: a literal, {file: ...} or {env: ...}."""

import os
from typing import Annotated

from pydantic import BeforeValidator, SecretStr, ValidationInfo

from readerd.drivers.settings import beside_file

MAX_SECRET_FILE = 4096


def read_secret(value: object, info: ValidationInfo) -> str:
    match value:
        case SecretStr():
            return value.get_secret_value()
        case str():
            return value
        case {"env": str(name), **rest} if not rest:
            if name not in os.environ:
                raise ValueError(f"the environment variable {name} is not set")
            return os.environ[name]
        case {"file": str(name), **rest} if not rest:
            path = beside_file(os.path.expandvars(name), info)
            try:
                with path.open(encoding="utf-8-sig") as file:
                    return file.read(MAX_SECRET_FILE).strip()
            except OSError as error:
                raise ValueError(f"cannot read the secret file {path}: {error.strerror}") from None
    raise ValueError("a secret is text, {file: PATH} or {env: NAME}")


Secret = Annotated[SecretStr, BeforeValidator(read_secret)]
