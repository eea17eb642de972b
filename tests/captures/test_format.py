import io
from itertools import repeat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.captures import format as form
from readerd.captures.format import Entry, Writer, parse_capture, read_text
from readerd.errors import UsageError

VERSION_1 = """\
readerd capture 1
driver: schlegel
settings: {"mode": "both"}
origin: the data sheet

0.000000 > 50 00 01 17 05 43  # read
0.012500 < 50 00 00 19 49  # write_page
"""
HEAD = "readerd capture 1\ndriver: schlegel\n"
ENTRIES = [
    Entry(0.0, "sent", bytes.fromhex("500001170543")),
    Entry(0.0125, "received", bytes.fromhex("5000001949")),
]


def written(notes, entries, comments):
    file = io.BytesIO()
    writer = Writer(file, "schlegel", {"mode": "both"}, notes)
    all(map(writer.add, entries, comments))
    return file.getvalue().decode()


def test_version_1_is_written_and_read():
    notes = {"origin": "the data sheet", "model": None}
    assert written(notes, ENTRIES, ["read", "write_page"]) == VERSION_1
    capture = parse_capture(VERSION_1)
    assert (capture.driver, capture.settings) == ("schlegel", {"mode": "both"})
    assert (capture.notes, capture.entries) == ({"origin": "the data sheet"}, ENTRIES)
    assert not capture.is_cut_off


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(encoding, line_end):
    saved = io.BytesIO(VERSION_1.replace("\n", line_end).encode(encoding))
    assert parse_capture(read_text(saved, "x")) == parse_capture(VERSION_1)


def test_a_capture_that_is_cut_off_anywhere_in_its_frames_opens():
    last_line = VERSION_1.index("0.0125")
    for end in range(last_line, len(VERSION_1)):
        first, *rest = parse_capture(VERSION_1[:end]).entries
        assert first == ENTRIES[0]
        assert all(ENTRIES[1].data.startswith(entry.data) for entry in rest)
    assert parse_capture(VERSION_1[: VERSION_1.index("19 49") + 1]).is_cut_off


@given(st.text(), st.text())
def test_no_note_or_comment_becomes_a_line(note, comment):
    capture = parse_capture(written({"model": note}, ENTRIES, [comment]))
    assert (capture.entries, capture.is_cut_off) == (ENTRIES[:1], False)
    assert set(capture.notes) <= {"model"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a capture"),
        ("readerd capture 2", "x:1: this readerd reads captures of version 1 only"),
        ("readerd capture 1\n", "'driver: FAMILY' is missing"),
        (HEAD + "\n# note\n0.1 ? 50\n", "x:5: expected a time"),
        (HEAD + "nan > 50\n", "x:3: expected a time"),
        (HEAD + "0.1 > 5\n", "x:3: expected two hex digits"),
        (HEAD + "settings: [1]\n", "expected a JSON object"),
        (HEAD + "settings: " + "[" * 50_000 + "\n", "expected a JSON object"),
    ],
    ids=range(8),
)
def test_mistakes_are_named(text, message):
    with pytest.raises(UsageError, match=message):
        parse_capture(text, "x")


def test_a_line_past_the_limit():
    with pytest.raises(UsageError, match="at most 65536 characters"):
        parse_capture(HEAD + "0 > " + "00" * form.MAX_LINE + "\n")


def test_frames_past_the_limit(monkeypatch):
    monkeypatch.setattr(form, "MAX_FRAMES", 100)
    assert len(parse_capture(HEAD + "0 > 00\n" * 100).entries) == 100
    with pytest.raises(UsageError, match="at most 100 frames"):
        parse_capture(HEAD + "0 > 00\n" * 101)


def test_a_file_past_the_limit():
    with open("/dev/zero", "rb") as endless, pytest.raises(UsageError, match="at most 32 MiB"):  # noqa: PTH123
        read_text(endless, "x")


@pytest.mark.parametrize(("limit", "value"), [("MAX_FRAMES", 20), ("MAX_BYTES", 800)])
def test_a_recording_stops_where_it_can_still_be_read(monkeypatch, limit, value):
    monkeypatch.setattr(form, limit, value)
    text = written({}, repeat(ENTRIES[0]), repeat("read"))
    assert 15 < len(parse_capture(read_text(io.BytesIO(text.encode()), "x")).entries) <= 20


def test_colour_codes_from_a_terminal_are_dropped():
    coloured = "".join(f"\x1b[1;32m{line}\x1b[0m\n" for line in VERSION_1.splitlines())
    assert read_text(io.BytesIO(coloured.encode()), "x") == VERSION_1
