"""The handshake alone, with literal bytes at each step."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd import CardError, NoCardError, ReaderError, UnsupportedError
from readerd.drivers.balluff import commands as cmd
from readerd.drivers.balluff.codec import Framing
from readerd.drivers.balluff.handshake import Handshake

DOUBLE, SINGLE = Framing(), Framing(double_header=False)
RECORDS = [(5, 7), (75, 3), (312, 17)]


def play(command, first, *steps, framing=DOUBLE, idle="81 000000000000 81", **options):
    """Each step is the processor's buffer, and the host's after it."""
    handshake = Handshake(framing, **options)
    handshake.start(command.job(), framing.decode(bytes.fromhex(idle)))
    assert handshake.outputs == bytes.fromhex(first)
    for inputs, outputs in steps:
        assert handshake.waits_for
        # A buffer that is seen twice is still one step.
        for _ in range(2):
            handshake.feed(framing.decode(bytes.fromhex(inputs)))
            assert handshake.outputs == bytes.fromhex(outputs), inputs
    assert handshake.waits_for is None
    return handshake


def test_the_manuals_example_initialises_120_bytes_with_job_12():
    done = play(
        cmd.InitialiseCrc(tag_size=128, data=bytes(range(1, 121))),
        "01 12 0000 7800 00 01",
        ("A3 000000000000 A3", "41 010203040506 41"),
        ("83 000000000000 83", "01 0708090A0B0C 01"),
        ("A3 000000000000 A3", "41 0D0E0F101112 41"),
        ("83 000000000000 83", "01 131415161718 01"),
        ("A3 000000000000 A3", "41 191A1B1C1D1E 41"),
        ("83 000000000000 83", "01 1F2021222324 01"),
        ("A3 000000000000 A3", "41 25262728292A 41"),
        ("83 000000000000 83", "01 2B2C2D2E2F30 01"),
        ("A3 000000000000 A3", "41 313233343536 41"),
        ("83 000000000000 83", "01 3738393A3B3C 01"),
        ("A3 000000000000 A3", "41 3D3E3F404142 41"),
        ("83 000000000000 83", "01 434445464748 01"),
        ("A3 000000000000 A3", "41 494A4B4C4D4E 41"),
        ("83 000000000000 83", "01 4F5051525354 01"),
        ("A3 000000000000 A3", "41 55565758595A 41"),
        ("83 000000000000 83", "01 5B5C5D5E5F60 01"),
        ("A3 000000000000 A3", "41 616263646566 41"),
        ("83 000000000000 83", "01 6768696A6B6C 01"),
        ("A3 000000000000 A3", "41 6D6E6F707172 41"),
        ("83 000000000000 83", "01 737475767778 01"),
        ("87 000000000000 87", "00 737475767778 00"),
        ("81 000000000000 81", "00 737475767778 00"),
    )
    assert (done.error, done.sent) == (None, 120)


def test_the_example_program_is_stored_as_102_bytes():
    filler = [
        ("A2 000000000000 A2", "41 FFFFFFFFFFFF 41"),
        ("82 000000000000 82", "01 FFFFFFFFFFFF 01"),
    ]
    done = play(
        cmd.StoreProgram(program=1, records=RECORDS),
        "01 06 01 00000000 01",
        ("A2 000000000000 A2", "41 050007004B00 41"),
        ("82 000000000000 82", "01 030038011100 01"),
        *filler * 7,
        filler[0],
        ("A6 000000000000 A6", "40 FFFFFFFFFFFF 40"),
        ("A0 000000000000 A0", "40 FFFFFFFFFFFF 40"),
        idle="80 000000000000 80",
    )
    assert (done.error, done.sent) == (None, 102)


def test_the_example_program_reads_27_bytes_and_the_first_block_comes_without_a_toggle():
    done = play(
        cmd.ReadProgram(program=1, count=27),
        "01 21 01 00000000 01",
        ("83 AAAAAAAAAAAA 83", "01 21 01 00000000 01"),
        ("87 010203040506 87", "41 21 01 00000000 41"),
        ("A7 0708090A0B0C A7", "01 21 01 00000000 01"),
        ("87 0D0E0F101112 87", "41 21 01 00000000 41"),
        ("A7 131415161718 A7", "01 21 01 00000000 01"),
        ("87 191A1BEEEEEE 87", "00 21 01 00000000 00"),
        ("81 191A1BEEEEEE 81", "00 21 01 00000000 00"),
    )
    assert done.received == bytes(range(1, 28))


def test_a_simultaneous_read_with_a_single_header_large_pages_and_toggles_left_high():
    done = play(
        cmd.Read(address=0x1234, count=9),
        "C1 01 3412 0900 0000",
        ("A3 AAAAAAAAAAAAAA", "C1 01 3412 0900 0000"),
        ("83 01020304050607", "81 01 3412 0900 0000"),
        ("87 01020304050607", "81 01 3412 0900 0000"),
        ("A7 08090000000000", "80 01 3412 0900 0000"),
        ("81 08090000000000", "80 01 3412 0900 0000"),
        framing=SINGLE,
        idle="A1 00000000000000",
        page_size=64,
        outputs=bytes.fromhex("40 00000000000000"),
    )
    assert done.received == bytes(range(1, 10))


def test_a_read_that_fails_after_all_its_data_gives_none_of_it():
    done = play(
        cmd.Read(address=0, count=6),
        "01 01 0000 0600 00 01",
        ("A3 010203040506 A3", "01 01 0000 0600 00 01"),
        ("AA 030000000000 AA", "00 01 0000 0600 00 00"),
        ("A0 030000000000 A0", "00 01 0000 0600 00 00"),
    )
    assert (type(done.error), done.error.code, done.received) == (NoCardError, 3, b"")


def test_the_auto_read_address_is_stored_at_once():
    done = play(
        cmd.StoreAutoReadAddress(address=312),
        "01 07 3801 000000 01",
        ("87 000000000000 87", "00 07 3801 000000 00"),
        ("81 000000000000 81", "00 07 3801 000000 00"),
    )
    assert done.error is None


@pytest.mark.parametrize(
    ("answer", "words"),
    [("A7 000000000000 A7", "ended after 6 of 7 bytes"), ("A1 000000000000 A1", "dropped")],
)
def test_a_write_that_the_processor_cuts_short_is_an_error(answer, words):
    done = play(
        cmd.WriteProgram(program=2, data=b"1234567"),
        "01 22 02 00000000 01",
        ("A3 000000000000 A3", "41 313233343536 41"),
        (answer, "40 313233343536 40"),
        *[("81 000000000000 81", "40 313233343536 40")] * (words != "dropped"),
    )
    assert words in str(done.error)


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        (NoCardError, "01 03 05"),
        (CardError, "02 04 06 0D 0E 20"),
        (ReaderError, "07 09 0C 0F 12 77"),
        (UnsupportedError, "11 21"),
    ],
)
def test_each_code_is_a_typed_error(kind, codes):
    for code in codes.split():
        done = play(
            cmd.ReadConfiguration(),
            "01 05 0000000000 01",
            (f"8B {code}0000000000 8B", "00 05 0000000000 00"),
            ("81 000000000000 81", "00 05 0000000000 00"),
        )
        assert (type(done.error), done.error.code) == (kind, int(code, 16))
        assert ("unknown" in str(done.error)) == (code == "77")


def test_a_reset_keeps_the_toggle_and_the_data_that_a_crashed_program_left():
    handshake = Handshake(DOUBLE, outputs=bytes.fromhex("41 010203040506 41"))
    handshake.reset()
    for inputs, outputs in [("A3", "44"), ("00", "40"), ("00", "40"), ("80", "40")]:
        assert handshake.waits_for
        handshake.feed(DOUBLE.decode(bytes.fromhex(f"{inputs} 000000000000 {inputs}")))
        assert handshake.outputs == bytes.fromhex(f"{outputs} 010203040506 {outputs}")
    assert handshake.waits_for is None


def test_a_buffer_whose_headers_differ_is_not_believed():
    assert DOUBLE.decode(bytes.fromhex("87 010203040506 83")) is None
    assert SINGLE.decode(bytes.fromhex("87 010203040506 83")).data[-1] == 0x83


@given(st.lists(st.binary(min_size=8, max_size=8)), st.integers(1, 30), st.booleans())
def test_no_inputs_make_it_raise_or_give_partial_data(buffers, count, writes):
    command = (
        cmd.Write(address=0, data=bytes(count)) if writes else cmd.Read(address=0, count=count)
    )
    handshake = Handshake(SINGLE)
    handshake.start(command.job(), SINGLE.decode(b"\x81" + bytes(7)))
    for buffer in buffers:
        handshake.feed(SINGLE.decode(buffer))
        assert len(handshake.outputs) == 8
    assert len(handshake.received) in ({0} if writes or handshake.error else {0, count})
