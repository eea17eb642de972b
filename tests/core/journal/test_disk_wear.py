from tests.support.journals import opened, record


async def test_a_commit_adds_little_to_the_log(path):
    """The benchmark measures all bytes written, of which these are the largest part."""
    async with opened(path) as journal:
        for number in range(100):
            uid = f"{number * 2654435761 % 2**32:08X}"
            for kind, reason in [("arrived", None), ("departed", "timeout")]:
                record(journal, kind, uid, reason=reason)
                await journal.flush()
            journal.settled("door")
        assert 0 < path.with_name("events.db-wal").stat().st_size / 200 < 10_000
