import json

import pytest

from readerd.cli.command_help import command_help
from readerd.drivers.reference import describe
from readerd.drivers.registry import family_names, load_family
from readerd.testing import ClassicCard
from tests.support.command_line import invoke, site


@pytest.fixture
async def hall(tmp_path):
    async with site(tmp_path) as hall:
        yield hall


async def test_with_no_command_it_lists_them(hall):
    names = [command.name for command in await hall.hub.reader("door").commands()]
    lines = (await hall.run("call", "door")).out.splitlines()
    assert [line.split()[0] for line in lines if line[:1].strip()] == names
    listed = json.loads((await hall.run("call", "door", "--json")).out)
    assert [command["name"] for command in listed] == names


async def test_help_comes_from_the_declaration_and_sends_nothing(hall):
    result = await hall.run("call", "door", "led", "colour=red", "--help")
    assert result.out.startswith("Usage: readerd call door led colour=...")
    assert "|blue|" in result.out
    assert (await hall.hub.status()).readers[0].commands == 0
    assert "With no COMMAND, list them" in invoke("call", "--help").out


@pytest.mark.parametrize("family", family_names())
def test_each_parameter_of_each_command_is_explained(family):
    for command in load_family(family).commands:
        lines = command_help("door", describe(command)).splitlines()
        first_words = {line.split()[0] for line in lines[1:] if line.strip()}
        assert set(command.model_fields) <= first_words
        assert any("Needs --force" in line for line in lines) == bool(command.DANGER)


async def test_parameters_reach_the_reader_and_results_come_back(hall):
    sent = []
    hall.door.on_request = sent.append
    result = await hall.run("call", "door", "LED", "colour=Blue")
    assert (result.status, result.out, result.err) == (0, "", "")
    assert any(request.startswith(bytes.fromhex("50000303")) for request in sent)
    hall.door.place(ClassicCard())
    result = await hall.run("call", "door", "activate")
    assert ["uid", "DB09746D"] in [line.split() for line in result.out.splitlines()]
    assert (
        json.loads((await hall.run("call", "door", "activate", "--json")).out)["uid"] == "DB09746D"
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["lde"], "did you mean 'led'"),
        (["lde", "--help"], "did you mean 'led'"),
        (["led"], "colour: is required"),
        (["led", "color=red"], "did you mean 'colour'"),
        (["led", "colour=red", "colour=blue"], "given twice"),
        (["led", "colour=red", "A0A1A2A3A4A5"], "parameter 2 should have the form NAME=VALUE\n"),
        (["led", "colour=red", "force=yes"], "add --force"),
        (["led", "colour=red", "self=1", "command=2"], "unknown"),
    ],
)
async def test_a_mistake_names_its_cause(hall, words, cause):
    result = await hall.run("call", "door", *words)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


async def test_a_dangerous_command_needs_force(hall):
    card = hall.door.place(ClassicCard())
    trailer = "data=A0A1A2A3A4A5 FF078069 FFFFFFFFFFFF"
    result = await hall.run("call", "door", "write", "block=7", trailer)
    assert result.status == 2
    assert "needs --force" in result.err
    assert card.memory[112] == 0xFF


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("readerd st", "status"),
        ("readerd read d", "door"),
        ("readerd watch --reader d", "door"),
        ("readerd call door le", "led"),
        ("readerd call door led col", "colour="),
        ("readerd history --notation wie", "wiegand26"),
    ],
)
async def test_the_shell_completes(hall, line, word):
    env = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    result = await hall.run(env=env | {"_READERD_COMPLETE": "bash_complete"})
    assert f"plain,{word}" in result.out.splitlines()


def test_without_a_daemon_completion_stays_silent():
    env = {"COMP_WORDS": "readerd read d", "COMP_CWORD": "2", "_READERD_COMPLETE": "bash_complete"}
    result = invoke(env=env)
    assert (result.status, result.out.strip(), result.err) == (0, "", "")
