"""How the host dates what a driver reports."""

import asyncio
from contextlib import asynccontextmanager, suppress
from math import inf
from time import monotonic, sleep

import pytest

from readerd.core.presence.host import UNKNOWN_DELAY, PresenceHost
from readerd.core.presence.rules import Policy
from readerd.drivers.balluff.reporter import Reporter
from readerd.drivers.schlegel.codec import SchlegelCodec, encode
from readerd.errors import ReaderTimeoutError
from readerd.events import Tag
from readerd.links.liveness import NEVER, Liveness
from readerd.links.stream import StreamLink
from readerd.testing import SchlegelSimulator, Wire
from tests.support.journals import opened
from tests.support.waiting import brief, until

OLD, NEW = Tag("0A0A0A0A", "iso14443a"), Tag("0B0B0B0B", "iso14443a")


@asynccontextmanager
async def hosting():
    """Yields the host of a reader that is being set up on a live link, and its events."""
    async with opened() as journal:
        events = []
        host = PresenceHost("door", journal, events.append, lambda: None)
        host.configure(Policy(hold=0.5, scan_time=0.1))
        host.attach(live_link())
        try:
            yield host, events
        finally:
            host.stop()


def live_link():
    liveness = Liveness()
    liveness.end_backlog(monotonic())
    return liveness


async def test_the_driver_sees_a_tag_that_is_only_in_a_backlog_and_can_prove_it_live():
    async with hosting() as (host, events):
        host.go_online()
        with host.delayed(5):
            host.announced(OLD)
            host.announced(NEW)
        assert (host.tags, host.present, events) == ([OLD, NEW], [], [])
        host.checked([NEW.uid])
        await until(lambda: host.present)
        assert list(map(brief, events)) == [
            f"arrived {OLD.uid}",
            f"departed {OLD.uid} timeout",
            f"arrived {NEW.uid}",
        ]
        assert events[0].delay >= 5 and events[2].fresh


async def test_each_report_that_is_queued_during_set_up_keeps_its_own_earliest_time():
    async with hosting() as (host, events):
        with host.delayed(500):
            host.glimpsed(OLD)
        host.glimpsed(NEW)
        host.go_online()
        old, new = (event for event in events if event.kind == "arrived")
        assert 500 <= old.delay < 600
        assert (new.delay or 0) < 100  # null, unless the machine stalled


async def test_a_live_report_is_delayed_by_a_long_set_up():
    async with hosting() as (host, events):
        host.glimpsed(NEW)
        await asyncio.sleep(0.6)  # with its time on the line, it may be over a second old
        host.go_online()
        assert 0.6 <= events[0].delay < 100


async def test_the_age_of_a_balluff_image_adds_to_its_wait_for_the_end_of_set_up():
    async with hosting() as (host, events):
        reporter = Reporter(host)
        reporter.note_image(requested_at=monotonic() - 0.7)
        reporter.announced(OLD)
        reporter.left(OLD.uid)
        await asyncio.sleep(0.4)
        host.go_online()
        assert events[0].delay >= 1.1


async def test_what_a_converter_stored_is_not_live_because_it_was_read_late():
    wire, dates = Wire(tcp=True), []
    async with SchlegelSimulator(wire) as reader:
        link = await StreamLink.open(reader.port, reader.baud, SchlegelCodec())
        try:
            link.on_report = lambda _: dates.append(link.liveness.waited_since())
            wire.store = True
            reader.send(encode(0x23, b"stored"))
            sleep(link.liveness.drain_time + 0.05)
            assert await until(lambda: dates) == [NEVER]
        finally:
            await link.close()


@pytest.mark.parametrize(
    ("has_timed_out", "is_one_read"),
    [(True, True), (True, False), (False, True)],
    ids=["after a timeout", "in two reads", "to an earlier connection"],
)
async def test_a_reply_that_may_be_late_does_not_make_the_frames_behind_it_live(
    has_timed_out, is_one_read
):
    wire, dates, reply, stored = Wire(tcp=True), [], encode(0x23, b""), encode(0x23, b"stored")
    async with SchlegelSimulator(wire) as reader:
        link = await StreamLink.open(reader.port, reader.baud, SchlegelCodec())
        try:
            link.on_report = lambda _: dates.append(link.liveness.waited_since())
            await link.drain_backlog()
            link.liveness.drain_time = 60  # so that a slow machine does not end the backlog
            if has_timed_out:
                with suppress(ReaderTimeoutError):
                    await link.request(b"?", lambda frame: frame.raw == reply, 0.01)
            wire.inject(reply + stored * is_one_read)
            await link.request(b"?", lambda frame: frame.raw == reply, 5)
            wire.inject(stored * (not is_one_read))
            assert await until(lambda: dates) == [NEVER]
        finally:
            await link.close()


async def test_a_read_of_unknown_age_has_the_delay_of_one_day_also_after_a_live_link():
    async with hosting() as (host, events):
        for tag in (OLD, NEW):
            host.go_online()
            with host.delayed(inf):
                host.glimpsed(tag)
            host.go_offline("reader_lost")
            host.attach(live_link())
        assert [one.delay for one in events if one.kind == "arrived"] == [UNKNOWN_DELAY] * 2
        assert UNKNOWN_DELAY == 24 * 3600
