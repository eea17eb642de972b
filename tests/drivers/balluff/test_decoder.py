from hypothesis import given
from hypothesis import strategies as st

from readerd.captures.decoding import Interpreter
from readerd.captures.format import Entry
from readerd.drivers.balluff.decoder import BalluffDecoder
from tests.support.balluff import UID, filled_tag, head_on
from tests.support.hubs import online
from tests.support.waiting import expect, next_event


def test_the_manuals_example_and_a_failure_are_explained():
    decoder = BalluffDecoder()
    for direction, record, summary, fields, status in [
        ("received", "81 50414C000001 81", "tag present", "BB CP 50414C000001", None),
        ("sent", "01 12 0000 7800 00 01", "initialise_crc", "AV 0 120", None),
        ("received", "A3 000000000000 81", "torn buffer", "", None),
        ("received", "A3 000000000000 A3", "next block", "AA BB CP TO", None),
        ("sent", "41 010203040506 41", "block", "AV TI 010203040506", None),
        (
            "received",
            "AA 050000000000 AA",
            "failed",
            "AA AF BB TO",
            "05: the tag left during a write",
        ),
        ("sent", "44 010203040506 44", "reset", "GR TI", None),
        ("received", "C0 000000000000 C0", "head fault", "BB HF", None),
    ]:
        (piece,) = decoder.feed(direction, bytes.fromhex(f"0202 {record}"))
        head, *words = " ".join(piece.fields.values()).split()
        assert (head, piece.summary, piece.status) == ("2", summary, status)
        assert sorted(words) == sorted(fields.split())


def test_a_captures_settings_are_taken_without_their_port():
    entry = Entry(0, "sent", bytes.fromhex("0102 01 05 0000000000 01"))
    ((_, piece),) = Interpreter("balluff", {"unit": 7}).entries([entry])
    assert piece.summary == "read_configuration"


RECORDS = st.builds(bytes.__add__, st.sampled_from([b"", b"\1\1", b"\2\2"]), st.binary(max_size=10))


@given(st.lists(st.tuples(st.sampled_from(["sent", "received"]), RECORDS)))
def test_every_byte_comes_out_once(traffic):
    decoder = BalluffDecoder()
    for direction, data in traffic:
        assert b"".join(piece.blanked for piece in decoder.feed(direction, data)) == data


async def test_a_capture_holds_only_the_changes():
    async with (
        head_on() as head,
        online(head, interval="1ms") as (hub, events),
        hub._backend.traffic("door") as traffic,
    ):
        assert (await next_event(traffic)).summary == "idle"
        head.place(filled_tag())
        await expect(events, f"arrived {UID}")
        await hub.reader("door").call("read", address=0, count=7)
        head.remove()
        seen = [await next_event(traffic) for _ in range(9)]
    assert [piece.summary for piece in seen] == [
        *("tag present", "read", "accepted", "block", "next block", "block"),
        *("no job", "idle", "tag left"),
    ]
    assert seen[1].data == bytes.fromhex("0102 01 01 0000 0700 00 01")
