"""Release 1.0.0 itself, taken from git history, together with today's code."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import readerd
from readerd.api.hub import Hub
from readerd.cards.dump_file import parse_dump
from readerd.config.load import load_config
from readerd.service.daemon import serving
from readerd.testing import ClassicCard, OsdpSimulator, SchlegelSimulator
from tests.support import process
from tests.support.endpoint import endpoint
from tests.support.osdp import tap
from tests.support.relays import STAFF, VISITOR, urls, write_tags
from tests.support.waiting import expect

COMMIT = "0f8eded"
ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The folder of the release. `python -m readerd` runs the release if it starts there."""
    git = ["git", "-C", ROOT]
    has_commit = [*git, "cat-file", "-e", COMMIT]
    if not shutil.which("git") or subprocess.run(has_commit, capture_output=True).returncode:
        pytest.skip(f"this copy has no git history with commit {COMMIT}")
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.check_output([*git, "archive", COMMIT, "readerd", "tests"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    where = [sys.executable, "-c", "import readerd; print(readerd.__file__)"]
    assert subprocess.check_output(where, cwd=folder).startswith(os.fsencode(folder))
    return folder


def test_its_stored_files_are_still_the_fixtures(release):
    patterns = ["captures/*.capture", "captures/*.events", "cards/*.json", "core/journal/*.db"]
    paths = [path for pattern in patterns for path in (release / "tests").glob(pattern)]
    assert len(paths) == 10
    for path in paths:
        assert (ROOT / path.relative_to(release)).read_bytes() == path.read_bytes(), path.name


def test_its_public_names_are_still_pinned(release):
    then, now = (set((at / "tests/surface.txt").read_text().splitlines()) for at in (release, ROOT))
    assert then - now == set()


async def test_the_journal_of_its_daemon_opens_whole(release, tmp_path):
    async with SchlegelSimulator() as reader:
        path = process.write_config(tmp_path, {"door": reader.settings()})
        async with process.running("run", "-c", path, "--print", cwd=release) as run:
            printed = await expect(run, "online")
            card = reader.place(reader.sample_card())
            printed += await expect(run, f"arrived {card.uid}")
            assert await run.stop() == 0
            printed += [event async for event in run]
    async with readerd.start({"readers": {}, "journal": {"path": tmp_path / "events.db"}}) as hub:
        stored = [event.model_dump(mode="json") async for event in hub.history()]
    for then, now in zip(printed, stored, strict=True):
        assert {name: now[name] for name in then} == then


async def test_its_client_works_while_switch_and_tamper_events_occur(release, tmp_path):
    async def client(*arguments):
        result = await process.readerd(*arguments, env=env, cwd=release)
        assert (result.status, "readerd:" in result.err) == (0, False), result.err
        return result.out

    env = {"READERD_SOCKET": str(tmp_path / "readerd.sock")}
    async with OsdpSimulator() as door, SchlegelSimulator() as desk, endpoint() as relay:
        path = process.write_config(
            tmp_path,
            {"door": door.settings(allow=["staff"]), "desk": desk.settings()},
            tags=write_tags(tmp_path),
            switches={"lock": {"reader": "door", "pulse": "100ms", "http": urls(relay)}},
        )
        watch = ["watch", "--json", "--since", "0", "--reader", "door"]
        async with (
            serving(load_config(path)) as engine,
            Hub(engine).subscribe(kinds=["tampered", "intact", "on"], since=0) as new_events,
            process.running(*watch, env=env, cwd=release) as watcher,
        ):
            seen = await expect(watcher, "online")
            tap(door, STAFF)
            seen += await expect(watcher, f"arrived {STAFF}", f"departed {STAFF} untracked")
            await expect(new_events, "on")
            door.tamper(True)
            await expect(new_events, "tampered")
            tap(door, VISITOR)
            seen += await expect(watcher, f"arrived {VISITOR}", f"departed {VISITOR} untracked")

            history = await client("history", "--json", "--reader", "door")
            assert [json.loads(line) for line in history.splitlines()] == seen
            assert "2 of 2 readers online" in await client("status")

            card = desk.place(ClassicCard())
            await client("write", "desk", 4, "5A" * 16)
            assert card.memory[64:80] == b"\x5a" * 16
            dump = parse_dump((await client("dump", "desk", "-")).encode())
            assert dump.contents()[4] == b"\x5a" * 16

            door.power_off()
            await expect(watcher, "offline")
