import asyncio
import csv
import fcntl
import json
import os
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list import editor
from readerd.core.arrivals.tag_list.file import load_table
from readerd.errors import UsageError
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.command_line import invoke
from tests.support.process import daemon, running, write_config
from tests.support.waiting import expect, until

LIST = "Türen\r\nUID;Name;Telefon;Groups\r\n04:a1:b2:c3;Jörg;007;staff\r\n".encode("cp1252")


@pytest.fixture
def file(tmp_path):
    (tmp_path / "tags.csv").write_bytes(LIST)
    return tmp_path / "tags.csv"


@pytest.fixture
def tags(tmp_path, file):
    readers = {"door": {"driver": "schlegel", "port": "tty"}}
    config = write_config(tmp_path, readers, tags=file.name)
    return lambda *words: invoke("tags", *words, "-c", config)


def test_add_list_and_remove(tags, file):
    options = ("--uid", "12345678", "--groups", "A,b", "--valid-until", "31.12.2030")
    assert tags("add", "=René", *options).status == 0
    assert file.read_bytes().decode("cp1252").split("\r\n")[1:] == [
        "UID;Name;Telefon;Groups;valid_until",
        "04:a1:b2:c3;Jörg;007;staff;",
        "0x12345678;'=René;;A,b;2030-12-31",
        "",
    ]
    assert tags("list").out.splitlines()[2] == "4    12345678  =René  a, b          2030-12-31"
    assert tags("remove", "JÖRG").status == 0
    assert json.loads(tags("list", "--json").out) == {
        "row": 3,
        "uid": "12345678",
        "name": "=René",
        "groups": ["a", "b"],
        "valid_from": None,
        "valid_until": "2030-12-31",
    }
    assert tags("remove", "--uid", "12:34:56:78").status == 0
    assert "has no tags" in tags("list").err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("add", "A"), "either --reader or --uid"),
        (("add", " ", "--uid", "04A1B2C4"), "name is empty"),
        (("add", "A", "--uid", "04a1b2c3"), "already in row 3"),
        (("add", "A", "--uid", "xyz"), "no card number"),
        (("add", "Łukasz", "--reader", "door"), "save the list as UTF-8"),
        (("add", "A", "--uid", "04A1B2C4", "--valid-until", "1/2/2030"), "ambiguous"),
        (("remove",), "either a name or --uid"),
        (("remove", "Jö"), "no tag in"),
        (("remove", "--uid", "04A1B2C4"), "is not in"),
    ],
)
def test_a_refused_change_leaves_the_file(tags, file, words, cause):
    result = tags(*words)
    assert (result.status, file.read_bytes()) == (2, LIST)
    assert cause in result.err


def test_a_name_with_two_tags_needs_all(tags, file):
    tags("add", "Jörg", "--uid", "04A1B2C4")
    assert "2 tags are named" in tags("remove", "Jörg").err
    assert tags("remove", "Jörg", "--all").err.count("removed") == 2
    assert b"04" not in file.read_bytes()


def test_the_first_tag_creates_the_list(tags, file):
    file.unlink()
    assert tags("add", "Anna", "--uid", "04A1B2C4").status == 0
    assert file.read_text() == "\ufeffuid,name,groups,valid_from,valid_until\n04A1B2C4,Anna,,,\n"


def test_a_link_the_owner_and_the_permissions_stay(tags, file):
    real = file.rename(file.with_name("real.csv"))
    file.symlink_to(real)
    if os.geteuid() == 0:
        os.chown(real, 1234, 2345)
    # The owner may read and write, and the group and user 4321 may read.
    entries = [(1, 6, -1), (2, 4, 4321), (4, 4, -1), (16, 4, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    os.setxattr(real, "system.posix_acl_access", acl)
    before = real.stat()
    assert tags("add", "Anna", "--uid", "04A1B2C4").status == 0
    after = real.stat()
    assert file.is_symlink() and after.st_ino != before.st_ino
    assert (after.st_uid, after.st_gid, after.st_mode) == (before.st_uid, before.st_gid, 0o100640)
    assert os.getxattr(real, "system.posix_acl_access") == acl


def test_a_failed_write_leaves_the_file_and_nothing_else(tags, file, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    before = set(file.parent.iterdir())
    monkeypatch.setattr(os, "fsync", fail)
    assert "tags.csv: No space left" in tags("remove", "Jörg").err
    assert (file.read_bytes(), set(file.parent.iterdir())) == (LIST, before)


def test_edits_at_the_same_time_lose_nothing(file):
    settings = TagSettings(file=file)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda at: editor.Editor(settings).add(f"A000000{at}", {}), range(8)))
    assert len(load_table(settings)) == 9


def test_a_save_during_an_edit_is_not_overwritten(file):
    def choose(table):
        file.write_text("uid\n")
        return list(table)

    with pytest.raises(UsageError, match="has just changed"):
        editor.Editor(TagSettings(file=file)).remove(choose)
    assert file.read_text() == "uid\n"


def test_the_wait_for_another_edit_is_bounded(tags, file, monkeypatch):
    monkeypatch.setattr(editor, "LOCK_TIMEOUT", 0)
    folder = os.open(file.parent, os.O_RDONLY)
    fcntl.flock(folder, fcntl.LOCK_EX)
    assert "locked" in tags("remove", "Jörg").err
    os.close(folder)


async def test_enrolling_a_card_at_a_running_daemon(tmp_path, file):
    socket = ("--socket", tmp_path / "readerd.sock")

    def run(*words):
        return asyncio.to_thread(invoke, *words, *socket)

    async def show(uid):
        door.place(ClassicCard(uid))
        arrival = (await expect(events, f"arrived {uid}"))[0]
        door.remove()
        await expect(events, f"departed {uid} reported")
        return arrival["name"], arrival["access"]

    async def enrol(uid):
        words = ("tags", "add", "Zoë", "--reader", "door", "--groups", "staff", *socket)
        async with running(*words) as adding:
            await until(lambda: "Hold the tag" in adding.log)
            assert await show(uid) == (None, "denied")
            await adding.process.wait()
        return adding.process.returncode, adding.log

    async with SchlegelSimulator() as door:
        settings = door.settings(mode="both", interval="5ms", hold="10ms")
        readers = {"door": settings | {"allow": ["staff"], "label": "Tür 1"}}
        async with daemon(tmp_path, readers, tags=file.name) as events:
            await expect(events, "online")
            late = await run("tags", "add", "Zoë", "--reader", "door", "--wait", "10ms")
            assert late.status == 1 and "no tag arrived at door within 10ms" in late.err
            status, log = await enrol("08A1B2C4")
            assert status == 2 and "random uid" in log
            assert (await enrol("DB09746D"))[0] == 0
            await until(lambda: "tags=2" in events.log)
            assert await show("DB09746D") == ("Zoë", "granted")

            lines = (await run("history", "--name", "ZOË", "--access", "granted")).out.splitlines()
            assert len(lines) == 2
            assert 'door (Tür 1)  arrived   DB09746D  "Zoë"  granted' in lines[1]
            denied = (await run("history", "--access", "denied", "--csv")).out.splitlines()
            assert [row["denial"] for row in csv.DictReader(denied)] == ["unknown"] * 2
