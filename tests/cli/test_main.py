import re
import shlex
from importlib.metadata import version
from pathlib import Path

import pytest

from readerd.cli.main import cli
from readerd.testing import ClassicCard, UltralightCard
from tests.support.command_line import invoke, site

NAMES = cli.list_commands(None)
MANUAL = (Path(__file__).parents[2] / "docs/command-line.md").read_text()


@pytest.mark.parametrize("name", NAMES)
def test_each_subcommand_has_help_and_is_in_the_overview_and_the_manual(name):
    own = invoke(name, "--help")
    assert own.status == 0
    summary = own.out.split("\n\n")[1]
    assert " ".join([name, *summary.split()]) in " ".join(invoke("--help").out.split())
    assert re.search(rf"`readerd {name}\b", MANUAL)


def test_version():
    assert invoke("--version").out == f"readerd {version('readerd')}\n"


def test_an_unknown_subcommand_names_the_nearest():
    result = invoke("stauts")
    assert result.status == 2
    assert "did you mean 'status'?" in result.err


async def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"^readerd (?!watch).*", MANUAL, re.MULTILINE)
    assert len(lines) > 10
    classic, ntag = ClassicCard(size="mini"), UltralightCard()
    classic.protect(4, key_a="A0A1A2A3A4A5")
    async with site(tmp_path) as hall:
        for line in lines:
            hall.door.remove()
            hall.door.place(ntag if "ndef" in line else classic)
            result = await hall.run(*shlex.split(line, comments=True)[1:])
            assert result.status == 0, (line, result.err)
