import re
import shlex

import click
import pytest

from readerd.cli.main import cli
from readerd.drivers.registry import family_names, load_family
from tests.docs.pages import PAGES, ROOT, blocks, name_of, prose


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_commands_in_the_manual_have_the_options_that_it_shows():
    shown = [
        line
        for page in PAGES
        for text in [*blocks(page, "(?:sh|console)"), *re.findall(r"`([^`\n]+)`", prose(page))]
        for line in re.findall(
            r"(?:^|\$ |bin/|sudo )readerd ([a-z]+[^|>#;&\n]*)", text, re.MULTILINE
        )
    ]
    assert len(shown) > 30
    for line in shown:
        name, *words = shlex.split(line)
        command = cli.get_command(click.Context(cli), name)
        if isinstance(command, click.Group) and words:
            command = command.commands[words[0]]
        known = {"--help", *(option for param in command.params for option in param.opts)}
        options = {word.strip("[]").partition("=")[0] for word in words if word.startswith("--")}
        assert options <= known, line


def test_every_limit_names_a_test_that_exists():
    rows = [row for row in prose(ROOT / "docs" / "limits.md").splitlines() if row.startswith("| ")]
    for row in set(rows) - {"| What | Limit | Past it |"}:
        path, name = re.search(r"<!-- (\S+)::(\w+) -->", row).groups()
        assert f"def {name}(" in (ROOT / path).read_text(), row


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    linked = {(index.parent / path).resolve() for path in re.findall(r"\]\(([^)#]+)", prose(index))}
    assert set(PAGES) - linked == {index}


def test_the_readme_has_a_row_for_every_built_in_family():
    rows = re.findall(r"^\| \[`(\w+)`\]", prose(ROOT / "README.md"), re.MULTILINE)
    own = [name for name in family_names() if load_family(name).__module__.startswith("readerd.")]
    assert sorted(rows) == sorted(own)
