from pathlib import Path
from textwrap import dedent

import pytest

from readerd import ConfigError
from readerd.config.load import load_config


@pytest.fixture
def load_text(tmp_path, monkeypatch):
    """Loads text or bytes as the file etc/a.yaml, from the folder above it."""
    monkeypatch.chdir(tmp_path)
    path = Path("etc/a.yaml")
    path.parent.mkdir()

    def load_text(text, **options):
        path.write_bytes(text if isinstance(text, bytes) else dedent(text).lstrip("\n").encode())
        return load_config(path, **options)

    return load_text


@pytest.fixture
def errors_in(load_text):
    def errors_in(text, **options):
        with pytest.raises(ConfigError) as refusal:
            load_text(text, **options)
        assert refusal.value.__cause__ is None
        return [line.removeprefix("etc/a.yaml:") for line in str(refusal.value).splitlines()]

    return errors_in
