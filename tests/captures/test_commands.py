"""capture, decode and simulate, as users run them."""

import asyncio
import json
import signal
from pathlib import Path

import pytest
import yaml

import readerd
from readerd.captures.format import parse_capture, read_file
from readerd.config.load import load_config
from readerd.service.daemon import serving
from readerd.testing import ClassicCard
from readerd.testing.demo_readers import simulator_classes
from tests.support import process
from tests.support.machine import in_process
from tests.support.waiting import PATIENCE, expect, next_event, until

HERE = Path(__file__).parent
KEY = "A0A1A2A3A4A5"


async def decoded(*arguments, stdin=None):
    result = await in_process("decode", "--json", *arguments, stdin=stdin)
    assert result.status == 0, result.err
    return [json.loads(line) for line in result.out.splitlines()]


async def configuration_from(simulation):
    await until(lambda: "Ctrl-C" in simulation.log)
    async with asyncio.timeout(PATIENCE):
        return yaml.safe_load(await simulation.process.stdout.read(65536))


@pytest.mark.parametrize("family", ["schlegel", "parsec"])
async def test_a_capture_of_a_dump_has_no_key_and_decodes(tmp_path, family):
    path, socket = tmp_path / "door.capture", tmp_path / "readerd.sock"
    async with simulator_classes()[family]() as reader:
        card = reader.place(ClassicCard("DB09746D"))
        # Sector 1, with access bits that let key B be read.
        card.memory[7 * 16 : 8 * 16] = bytes.fromhex(f"{KEY}FF078069B0B1B2B3B4B5")
        config = process.write_config(tmp_path, {"door": reader.settings(hold="1min")})
        async with serving(load_config(config)) as engine, readerd.connect(socket) as hub:
            await engine.wait_started("door")
            async with process.running("capture", "door", "-o", path, "--socket", socket) as run:
                await until(lambda: "Capturing door" in run.log)
                async with hub.reader("door").transaction() as session:
                    assert (await session.read(7, key=KEY)).endswith(b"\xb4\xb5")
                await until(lambda: "FF 07 80 69" in path.read_text())
                assert await run.stop(signal.SIGINT) == 0
    text = path.read_text()
    assert "A0 A1 A2" not in text
    assert "B0 B1 B2" not in text
    assert path.stat().st_mode & 0o077 == 0
    capture = parse_capture(text)
    assert (capture.driver, capture.settings) == (family, {"hold": "1min"})
    pieces = await decoded(path)
    assert len(pieces) == len(capture.entries)
    assert {piece["checksum"] for piece in pieces} == {"ok"}
    assert {piece["direction"] for piece in pieces} == {"sent", "received"}


async def test_capture_ends_by_itself_and_refuses_what_it_cannot_do(tmp_path):
    socket = ("--socket", tmp_path / "readerd.sock")
    config = process.write_config(tmp_path, {"door": {"driver": "schlegel", "port": "absent"}})
    assert (await in_process("capture", "door", *socket)).status == 1
    async with serving(load_config(config)):
        unknown = await in_process("capture", "dor", *socket, "-o", tmp_path / "new")
        taken = await in_process("capture", "door", *socket, "-o", config)
        timed = await process.readerd("capture", "door", *socket, "--seconds", 0.1)
    assert (unknown.status, "did you mean 'door'" in unknown.err) == (2, True)
    assert not (tmp_path / "new").exists()
    assert (taken.status, "--overwrite" in taken.err) == (2, True)
    assert (timed.status, parse_capture(timed.out).entries) == (0, [])


async def test_decode_shows_command_fields_status_and_checksum():
    result = await in_process("decode", "50 00 01 17 05 43", "F0 00 01 17 E0 06")
    assert result.out.splitlines()[:4] == [
        "> read",
        "    50 00 01 17 05 43",
        "    block: 5",
        "    checksum: ok",
    ]
    assert "< read\n    F0 00 01 17 E0 06\n    status: E0: " in result.out


@pytest.mark.parametrize("path", sorted(HERE.glob("*.capture")), ids=lambda path: path.stem)
async def test_bare_hex_gives_its_family_and_directions(path):
    capture = parse_capture(read_file(path))
    entries = capture.entries[:12]
    digits = b"".join(entry.data for entry in entries).hex()
    wrapped = "\n".join(digits[at : at + 32] for at in range(0, len(digits), 32))
    assert capture.driver in (await in_process("decode", stdin=wrapped)).err
    if "Not from hardware" in capture.notes["origin"]:  # real lines have noise and echoes
        directions = [piece["direction"] for piece in await decoded(stdin=wrapped)]
        assert directions == [entry.direction for entry in entries]


async def test_a_pasted_key_is_blanked_and_a_bad_checksum_is_told():
    push = "50 00 0D 23 01 64 03 04 00 04 00 08 04 DB 09 74 6D"
    text = f"TX: 50 00 0C 16 60 05 03 E7 FB 6B FF FF FF FF FF FF 5B\nRX: {push} 00"
    login, damaged = await decoded(stdin=text)
    assert (login["has_blanks"], "FFFF" in json.dumps(login)) == (True, False)
    assert damaged["checksum"] == "is 00, should be DF"


async def test_a_capture_that_is_cut_off_decodes():
    text = (HERE / "schlegel-data-sheet.capture").read_text()
    result = await in_process("decode", stdin=text[: text.rindex("E0 BA") + 1])
    assert (result.status, result.out.count("< push")) == (0, 3)
    assert "cut off" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["decode"], "nothing to decode"),
        (["decode", "absent.capture"], "absent.capture: No such file"),
        (["decode", "50", "0"], "two hex digits"),
        (["decode", "F8 80 F8"], "--driver (balluff, easyident, keyboard, osdp, parsec, schl"),
        (["decode", "50", "--driver", "schlegl"], "did you mean 'schlegel'"),
        (["decode", "50", "--driver", "schlegel", "--set", "mod=poll"], "did you mean 'mode'"),
        (["decode", "50", "--set", "mode"], "expected NAME=VALUE"),
        (["simulate", "schlegel", "--play", "x"], "not both"),
    ],
)
async def test_bad_usage(arguments, message):
    result = await in_process(*arguments, stdin="")
    assert (result.status, message in result.err) == (2, True), result.err


async def test_simulate_prints_a_configuration_that_works_and_tidies_up():
    async with process.running("simulate") as simulation:
        config = await configuration_from(simulation)
        assert list(config["readers"]) == list(simulator_classes())
        async with readerd.start(config) as hub, hub.subscribe(kinds=["arrived"]) as events:
            waiting = set(config["readers"])
            while waiting:
                waiting.discard((await next_event(events)).reader)
        assert await simulation.stop() == 0
    assert not Path(config["readers"]["schlegel"]["port"]).parent.exists()


async def test_simulate_plays_a_capture_once_the_port_is_open():
    async with process.running("simulate", "--play", HERE / "schlegel-data-sheet.capture") as run:
        config = await configuration_from(run)
        async with readerd.start(config) as hub, hub.subscribe(since=0) as events:
            await expect(events, "online", "arrived DB09746D", "arrived 044969AA2B2B80")
            await until(lambda: "has been played" in run.log)
        assert await run.stop(signal.SIGINT) == 0
