"""The example driver, installed with pip as the separate package that it is."""

import ast
import asyncio
import importlib
import os
import re
import subprocess
import sys

import pytest

from readerd.drivers import interface
from tests.support import process
from tests.support.plugins import EXAMPLE, on_path
from tests.support.waiting import expect

GUIDE = EXAMPLE.parents[1] / "docs" / "plugins.md"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    options = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, EXAMPLE], check=True)
    return folder


@pytest.fixture
def simulator(site):
    with on_path(site):
        yield importlib.import_module("readerd_acme.simulator").AcmeSimulator


async def test_the_daemon_gets_events_from_it_and_runs_its_command(site, simulator, tmp_path):
    env = {"PYTHONPATH": str(site)}
    async with (
        simulator() as reader,
        process.daemon(tmp_path, {"desk": reader.settings(interval="20ms")}, env=env) as run,
    ):
        await expect(run, "online")
        socket = tmp_path / "readerd.sock"
        called = await process.readerd("call", "--socket", socket, "desk", "beep", "count=3")
        assert (called.status, reader.beeps) == (0, 3)
        assert b"$REPORT 20*" in reader.wire.received
        reader.place(reader.sample_card())
        (event,) = await expect(run, "arrived 0102030405")
        assert event["technology"] == "em4100"
        reader.remove()
        await expect(run, "departed 0102030405 timeout")


async def test_its_probe_finds_it_and_its_decoder_explains_it(simulator):
    family = importlib.import_module("readerd_acme.driver").AcmeDriver
    async with simulator() as reader:
        found = await family.probe.ask(reader.port, 9600)
        assert found.identity == interface.Identity("Acme", "1.2")
        assert await family.probe.ask(reader.port, 19200) is None
    heard = b"\xff$TAG 0102030405*73\r\n"
    assert family.probe.recognises(heard)
    assert not family.probe.recognises(heard.replace(b"05*", b"04*"))
    pieces = family.decoder(None).feed("received", heard)
    assert [piece.summary for piece in pieces] == ["noise", "TAG 0102030405"]


async def test_it_conforms_without_pytest_or_any_extra(site):
    program = (
        "import runpy, sys\n"
        "sys.modules.update(dict.fromkeys(['pytest', 'pymodbus']))\n"
        f"runpy.run_path({str(EXAMPLE / 'test_acme.py')!r})['test_conformance']()\n"
    )
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-c", program, env=os.environ | {"PYTHONPATH": str(site)}
    )
    assert await child.wait() == 0


def test_it_imports_only_what_is_public():
    imported = {
        node.module
        for path in EXAMPLE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "readerd"
    }
    assert imported == {"readerd.drivers.interface", "readerd.testing"}


def _words(code):
    return " ".join(code.split())


def test_the_guide_quotes_the_example_and_names_the_whole_interface():
    guide = GUIDE.read_text()
    sources = "".join(
        path.read_text() for path in [*EXAMPLE.rglob("*.py"), *EXAMPLE.glob("*.toml")]
    )
    quotes = re.findall(r"```(?:python|toml)\n(.*?)```", guide, re.DOTALL)
    assert len(quotes) >= 3
    assert [quote for quote in quotes if _words(quote) not in _words(sources)] == []
    assert [name for name in interface.__all__ if f"`{name}`" not in guide] == []
