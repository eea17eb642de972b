from readerd.core.journal.clock import Entry
from readerd.core.journal.lock_file import LockFile
from tests.support.journals import opened, tag_event


async def test_a_note_that_was_cut_short_anywhere_makes_up_no_tag(tmp_path):
    """Else the next run gives a second departure to a tag that has long had its own."""
    async with opened() as journal:
        old, new = Entry(tag_event(journal, uid="01"), 1), Entry(tag_event(journal, uid="02"), 2)
    journal_path, path = tmp_path / "events.db", tmp_path / "events.db.lock"
    lock, contents = LockFile(journal_path), []
    for entry in (old, new):
        lock.note_unstored(entry.tick, [entry])
        contents.append(path.read_bytes())
    lock.release()
    for cut in range(len(contents[1].rstrip()) + 1):
        path.write_bytes(contents[1][:cut] + contents[0][cut:])
        lock = LockFile(journal_path)
        lock.release()
        assert lock.tags in ([], [old], [new]), cut
    assert lock.tags == [new]
