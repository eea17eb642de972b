"""Each piece of configuration in the manual loads."""

import re

import pytest

from readerd.config.load import load_config
from tests.docs.pages import PAGES, blocks, name_of

A_READER = "readers: {door: {driver: schlegel, port: /dev/ttyUSB0}}\n"
EXAMPLES = [
    pytest.param(text, id=f"{name_of(page)}:{number}")
    for page in PAGES
    for number, text in enumerate(blocks(page, "yaml"))
    if re.search(r"^(readers|keys|journal|http|mqtt):", text, re.MULTILINE)
]


@pytest.mark.parametrize("text", EXAMPLES)
def test_example(tmp_path, monkeypatch, text):
    (tmp_path / "secret").write_text("A0A1A2A3A4A5A6A7A8A9AAABACADAEAF")
    monkeypatch.setenv("SECRET", "A0A1A2A3A4A5A6A7A8A9AAABACADAEAF")
    text = re.sub(r"(?<= secret: )\{.*\}", "whsec_" + "A" * 32, text)
    text = re.sub(r"\{file: .*?\}$|\{file: [^}]*\}", "{file: secret}", text, flags=re.MULTILINE)
    text = re.sub(r"\{env: \w+\}", "{env: SECRET}", text)
    text = re.sub(r"^ *(ca|cert|key)_file:.*\n", "", text, flags=re.MULTILINE)
    path = tmp_path / "readerd.yaml"
    path.write_text(text if re.search("^readers:", text, re.MULTILINE) else A_READER + text)
    assert load_config(path, strict=True).readers
