import asyncio
import errno
import os
import threading
from contextlib import asynccontextmanager

import pytest

from readerd.config.load import load_config
from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list import check_tag_list, last_good, open_tag_list, saves, tag_list
from readerd.errors import ConfigError
from tests.support.journals import opened
from tests.support.waiting import until

ANNA, BEN = "04A1B2C3", "04A1B2C4"
BOTH = f"uid,name\n{ANNA},Anna\n{BEN},Ben\n"
ONLY_BEN = f"uid,name\n{BEN},Ben\n"
BAD = f"{ONLY_BEN}1.23E+10,Carl\n"


@pytest.fixture(autouse=True)
def _quick_polls(monkeypatch):
    monkeypatch.setattr(tag_list, "POLL_INTERVAL", 0.005)
    monkeypatch.setattr(saves, "SETTLE_TIME", 0.02)
    monkeypatch.setattr(last_good, "CLOSE_TIMEOUT", 30)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "tags.csv").write_text(BOTH)
    return tmp_path / "tags.csv"


@pytest.fixture
def copy(tmp_path):
    return tmp_path / "events.db.tags"


@asynccontextmanager
async def following(file, journal="events.db", **settings):
    async with (
        opened(journal and file.with_name(journal)) as events,
        open_tag_list(TagSettings(file=file, **settings), events) as tags,
    ):
        yield tags


def admitted(tags):
    found = (tags.decide(uid, "fixed", ["everyone"]) for uid in (ANNA, BEN))
    return [decision.name for decision in found if decision.access == "granted"]


def has_reason(tags, words):
    return until(lambda: words in (tags.status().reason or ""))


async def test_changes_take_effect_and_a_bad_one_leaves_the_last_good_list(file, capsys):
    async with following(file) as tags:
        assert admitted(tags) == ["Anna", "Ben"]
        file.write_text(BAD)
        await has_reason(tags, "row 3")
        file.unlink()
        await has_reason(tags, "No such file")
        assert (tags.status().state, admitted(tags)) == ("stale", ["Anna", "Ben"])
        file.with_name("new").write_text(ONLY_BEN)
        file.with_name("new").rename(file)
        await until(lambda: tags.status().state == "ok")
        assert (tags.status().count, tags.status().reason, admitted(tags)) == (1, None, ["Ben"])
    assert capsys.readouterr().err.count("a revocation may be waiting") == 2


async def test_a_change_that_keeps_the_size_and_the_time_is_seen(file):
    async with following(file) as tags:
        before = file.stat()
        file.write_text(BOTH.replace("Anna", "Anne"))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
        await until(lambda: admitted(tags) == ["Anne", "Ben"])


async def test_a_save_that_pauses_is_not_read_until_it_ends(file, monkeypatch):
    monkeypatch.setattr(saves, "SLOW_SAVE", 0.1)
    async with following(file) as tags:
        with file.open("w") as writer:
            writer.write(f"uid,name,valid_until\n{ANNA},Half,")
            writer.flush()
            await has_reason(tags, "still writing")
            assert admitted(tags) == ["Anna", "Ben"]
            writer.write("2001-01-01\n")
        await until(lambda: admitted(tags) == [])


async def test_a_file_that_stays_open_is_read_in_the_end(file, monkeypatch):
    monkeypatch.setattr(saves, "MAX_OPEN_TIME", 0.1)
    async with following(file) as tags:
        with file.open("w") as writer:
            writer.write(ONLY_BEN)
            writer.flush()
            await until(lambda: admitted(tags) == ["Ben"])


async def test_a_file_that_has_just_changed_is_not_read(file, monkeypatch):
    monkeypatch.setattr(saves, "SETTLE_TIME", 3600)
    watched = saves.Saves(file, read_at_once=False)
    assert await watched.poll() is None
    monkeypatch.setattr(saves, "SETTLE_TIME", 0)
    assert [await watched.poll(), await watched.poll()] == [BOTH.encode(), None]
    watched.close()


async def test_a_file_system_that_hangs(file, monkeypatch):
    answers, version_of = threading.Event(), saves.version_of
    monkeypatch.setattr(saves, "READ_TIMEOUT", 0.05)
    async with following(file) as tags:
        await until(lambda: tags.status().state == "ok")
        monkeypatch.setattr(saves, "version_of", lambda path: answers.wait() and version_of(path))
        await has_reason(tags, "does not answer")
        assert admitted(tags) == ["Anna", "Ben"]
        answers.set()
        await until(lambda: tags.status().state == "ok")


async def test_an_unexpected_error_shows_and_does_not_end_the_following(file, monkeypatch):
    def fail(_):
        raise MemoryError

    async with following(file) as tags:
        with monkeypatch.context() as patch:
            patch.setattr(saves, "read_content", fail)
            file.write_text(ONLY_BEN)
            await has_reason(tags, "MemoryError")
            assert tags.status().state == "stale"
        await until(lambda: admitted(tags) == ["Ben"])


async def test_a_start_waits_only_so_long(file, monkeypatch):
    monkeypatch.setattr(tag_list, "START_TIMEOUT", 0)
    async with following(file) as tags:
        assert (tags.status().state, admitted(tags)) == ("missing", [])
        await until(lambda: admitted(tags) == ["Anna", "Ben"])


async def test_the_last_good_list_outlives_a_restart(file, copy):
    async with following(file) as tags:
        file.write_text(ONLY_BEN)
        await until(lambda: admitted(tags) == ["Ben"])
    assert copy.stat().st_mode & 0o777 == 0o600
    for spoil in (lambda: file.write_text(BAD), file.unlink):
        spoil()
        async with following(file) as tags:
            assert (tags.status().state, admitted(tags)) == ("stale", ["Ben"])


async def test_a_copy_in_format_1_opens(tmp_path, copy):
    digest = b"363ff88942a7908a982f52ad2c668e98c4757caf32b35e813ae205510419a55a"
    copy.write_bytes(b"readerd tags 1 %s\nuid\n04A1B2C3\n" % digest)
    kept = last_good.LastGoodCopy(tmp_path / "events.db")
    assert await kept.load(TagSettings(file="/etc/readerd/tags.csv")) == b"uid\n04A1B2C3\n"
    await kept.close()


@pytest.mark.parametrize("why", ["no journal file", "other file", "other notation", "damaged"])
async def test_without_a_good_list_every_tag_is_denied(file, copy, why):
    journal = None if why == "no journal file" else "events.db"
    async with following(file, journal):
        file.unlink()
    if why == "damaged":
        copy.write_bytes(copy.read_bytes().replace(b"Anna", b"Anne"))
    file = file.with_name("other.csv") if why == "other file" else file
    notation = "reversed" if why == "other notation" else "hex"
    async with following(file, journal, notation=notation) as tags:
        assert (tags.status().state, tags.status().count) == ("missing", 0)
        assert tags.decide(ANNA, "fixed", ["everyone"]) == (None, "denied", "unknown")


async def test_a_full_disk_delays_no_revocation_and_leaves_no_old_copy(file, copy, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(last_good, "RETRY", 0.01)
    async with following(file) as tags:
        await until(copy.exists)
        with monkeypatch.context() as full:
            full.setattr(last_good, "replace_file", fail)
            file.write_text(ONLY_BEN)
            await until(lambda: admitted(tags) == ["Ben"] and not copy.exists())
        await until(copy.exists)
    assert copy.read_text().endswith(ONLY_BEN)


async def test_reconfigure(file, copy):
    other = file.with_name("other.csv")
    async with following(file) as tags:
        await tags.reconfigure(TagSettings(file=other))
        assert (tags.status().state, tags.status().path) == ("stale", str(other))
        other.write_text(ONLY_BEN)
        await until(lambda: admitted(tags) == ["Ben"])
        await tags.reconfigure(None)
        assert (tags.status(), admitted(tags)) == (None, [])
    assert not copy.exists()


async def test_other_tasks_run_while_a_list_is_parsed(monkeypatch, file):
    monkeypatch.setattr(tag_list, "_SLICE", -1)
    parsing = asyncio.create_task(tag_list._parse(BOTH.encode(), TagSettings(file=file)))
    await asyncio.sleep(0)
    assert not parsing.done()
    assert len(await parsing) == 2


def test_check(file):
    readers = {"door": {"driver": "schlegel", "port": "tty", "allow": ["Everyone", "staf"]}}
    with pytest.raises(ConfigError, match=r"readers\.door\.allow: needs a tag list"):
        load_config({"readers": readers})
    config = load_config({"readers": readers, "tags": file})
    file.write_text(f"uid,groups\n{ANNA},Staff\n")
    assert check_tag_list(config) == [
        "readers.door.allow: no tag is in the group 'staf'; did you mean 'staff'?"
    ]
    file.unlink()
    with pytest.raises(ConfigError, match="No such file"):
        check_tag_list(config)
    os.mkfifo(file)
    with pytest.raises(ConfigError, match="not a regular file"):
        check_tag_list(config)
