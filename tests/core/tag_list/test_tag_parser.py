import csv
import io
import re
import unicodedata
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.core.arrivals.tag_list import cells, edits, parser
from readerd.core.arrivals.tag_list.sheet import MAX_HEADER_ROW, MAX_ROW_LENGTH
from readerd.errors import ConfigError, UsageError
from readerd.uid import NOTATIONS

TODAY = date(2026, 6, 15)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def parse(text, notation="hex"):
    return parser.parse(text if isinstance(text, bytes) else text.encode(), notation, "t.csv")


def errors(text, notation="hex"):
    with pytest.raises(ConfigError) as caught:
        parse(text, notation)
    return [line.removeprefix("t.csv: ") for line in str(caught.value).split("\n")]


def saved(rows, encoding="utf-8", separator=",", line_end="\r\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(rows)
    return text.getvalue().encode(encoding)


@pytest.mark.parametrize("encoding", [*ENCODINGS, "cp1252"])
@pytest.mark.parametrize(
    ("separator", "line_end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r"), ("|", "\n")]
)
def test_lists_as_spreadsheets_save_them(encoding, separator, line_end):
    rows = [
        ['Tür "1", Lager; 2026', "", "", "", ""],
        [""] * 5,
        ["Phone", " UID ", "Name", "Valid Until", "GROUPS"],
        ["1", "04:a1:b2:c3", "Müller, Jörg", "31.12.2026", "Staff; Night shift"],
        [""] * 5,
        ["2", "0012345678\xa0", "", "", ""],
    ]
    table = parse(saved(rows, encoding, separator, line_end))
    assert list(table) == [
        ("04A1B2C3", 4, "Müller, Jörg", ({"staff", "night shift"}, None, date(2026, 12, 31))),
        ("0012345678", 6, None, (set(), None, None)),
    ]
    assert ["Western European" in one for one in table.warnings] == [True] * (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        *("2026-12-31", "31.12.2026", "31/12/2026", "12/31/2026", "2026/12/31", "31-12-2026"),
        *("31. 12. 2026", "2026-12-31 00:00:00", "12/31/2026 0:00"),
    ],
)
def test_dates(text):
    assert cells.read_date(text) == date(2026, 12, 31)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("04A1B2C4,,01/02/2026", "valid_until: 01/02/2026 is ambiguous"),
        ("04A1B2C4,,31.12.26", "ambiguous without a four-digit year"),
        ("04A1B2C4,,46387", "'46387' is not a date"),
        ("04A1B2C4,,2026-12-31 17:00", "is not a date"),
        ("04A1B2C4,,31.02.2026", "there is no day"),
        ("1.23E+10,,", "a spreadsheet has turned the uid into 1.23E\\+10"),
        ('"1,23E+10",,', "a spreadsheet has turned"),
        ("12E-05,,", "a spreadsheet has turned"),
        ("2012-03-04,,", "turned the uid into the date"),
        ("12-03-2004,,", "turned the uid into the date"),
        ("123456,,", "lost its leading zeros"),
        ("4123456789012,,", "lost its leading zeros"),
        ("12345678901234500000,,", "rounded"),
        ("4A1B2C4,,", "odd number of digits"),
        ("O4A1B2C4,,", "no card number in hex"),
        ("04 a1 b2 c3,,", "the tag 04A1B2C3 is also in row 2"),
        ("04A1B2C4,Roe, Anna,2026-12-31", "more cells than the header"),
        ('04A1B2C4,"Anna,\n04A1B2C5,,', "quotation mark is not closed"),
        ("04A1B2C4,Ann", "the file ends within this row"),
    ],
)
def test_an_error_names_its_row(row, cause):
    (error,) = errors(f'uid,name,valid_until\n04A1B2C3,"two\nlines",\n{row}')
    assert re.match(f"row 3: .*{cause}", error)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"card,name\n04A1B2C3,A\n", "has a cell 'uid'"),
        (b"uid,Name,name\n", "more than one column 'name'"),
        (b'uid,"name\n04A1B2C3,A\n', "row 1: a quotation mark is not closed"),
        (b"uid,valid+AF8-until\n04A1B2C3,31.12.2020\n", "UTF-7"),  # as LibreOffice saves it
        (b"PK\x03\x04uid", "workbook"),
        (b"uid\n04A1B2C3\n\0\0\0", "zero bytes"),
        ("uid\n04A1".encode("utf-16")[:-1], "not valid UTF-16"),
    ],
)
def test_a_file_that_is_no_list(content, cause):
    assert cause in errors(content)[0]


@pytest.mark.parametrize("header", ["Valid until (YYYY-MM-DD)", "Expires", "End date", "Start"])
def test_an_ignored_column_that_seems_to_hold_a_limit_gets_a_warning(header):
    [warning] = parse(f"uid,Department,{header}\n").warnings
    assert warning.endswith("'valid_from'?" if header == "Start" else "'valid_until'?")
    assert not parse(f"uid,valid_from,valid_until,{header}\n").warnings


def test_warnings():
    table = parse("uid,name,group,valid untill\n,Anna,staff,\n")
    assert table.warnings == [
        "t.csv: row 1: the column 'group' is ignored; is it 'groups'?",
        "t.csv: row 1: the column 'valid_untill' is ignored; is it 'valid_until'?",
        "t.csv: row 2: skipped: no uid",
    ]
    assert len(table) == 0


@pytest.mark.parametrize(
    ("uid", "kind", "allow", "decision"),
    [
        ("000000A1", "fixed", None, ("Anna", None, None)),
        ("000000A1", "partial", ["x", "STAFF"], ("Anna", "granted", None)),
        ("000000A1", "fixed", ["sta"], ("Anna", "denied", "not_allowed")),
        ("000000A1", "fixed", [], ("Anna", "denied", "not_allowed")),
        ("000000A1", "random", ["everyone"], (None, "denied", "unknown")),
        ("000000A2", "fixed", ["Everyone"], ("Early", "denied", "not_yet_valid")),
        ("000000A3", "fixed", ["everyone"], ("Late", "denied", "expired")),
        ("00000000A1", "fixed", ["everyone"], (None, "denied", "unknown")),
        ("ABC", "opaque", ["everyone"], (None, "granted", None)),
        ("000000FF", "fixed", None, (None, None, None)),
    ],
)
def test_decisions(uid, kind, allow, decision):
    table = parse(
        "uid,name,groups,valid_from,valid_until\n000000A1,Anna,Staff,2026-06-15,2026-06-15\n"
        "000000A2,Early,,2026-06-16,\n000000A3,Late,,,2026-06-14\n0xABC,,,,\n"
    )
    assert table.decide(uid, kind, allow, TODAY) == decision


@pytest.mark.parametrize(
    ("notation", "cell"),
    [
        *(("dec10", "0009377519"), ("dec10", "9377519"), ("dec10", '="0009377519"')),
        *(("wiegand26", "143,05871"), ("wiegand26", "143:5871"), ("reversed", "ef168f0001")),
    ],
)
def test_numbers_in_a_notation(notation, cell):
    table = parse(f"uid\n{cell}\n", notation)
    assert table.decide("01008F16EF", "fixed", ["everyone"], TODAY).access == "granted"
    assert table.decide("01008F16EE", "fixed", ["everyone"], TODAY).access == "denied"
    assert table.decide("01008F16EF", "opaque", ["everyone"], TODAY).access == "denied"


def test_a_wiegand_number_that_was_taken_for_a_fraction():
    assert "may have lost zeros" in errors("uid\n143,587\n", "wiegand26")[0]


def test_the_size_of_a_list_is_bounded():
    assert "at most 32 MiB" in errors(b"uid\n" + b"\n" * parser.MAX_SIZE)[0]


def test_the_number_of_tags_is_bounded():
    rows = "".join(f"A{number:07X}\n" for number in range(parser.MAX_TAGS + 1))
    assert errors(f"uid\n{rows}") == ["row 200002: a tag list has at most 200,000 tags"]


def test_rows_and_cells_are_bounded():
    assert "row 2: it is longer" in errors(f"uid,note\n04A1B2C3,{'x' * MAX_ROW_LENGTH}\n")[0]
    assert "row 2: a name has at most" in errors(f"uid,name\n04A1B2C3,{'x' * 201}\n")[0]
    assert "row 2: a uid has at most" in errors(f"uid\n{'AB' * 257}\n")[0]
    assert len(parse("\n" * (MAX_HEADER_ROW - 1) + "uid\n04A1B2C3")) == 1
    assert "none of its first 50 rows" in errors("\n" * MAX_HEADER_ROW + "uid\n")[0]


def test_errors_are_bounded():
    found = errors("uid\n" + "?\n" * 100)
    assert (len(found), found[-1]) == (21, "more errors follow from row 22 on")


names = st.text(
    st.characters(exclude_categories=["Cs", "Cc"]) | st.sampled_from("=+-@'\",;1 "), max_size=12
).map(lambda text: unicodedata.normalize("NFC", " ".join(text.split())))


@given(st.binary(min_size=4, max_size=10), st.sampled_from(NOTATIONS))
def test_a_written_uid_matches_its_tag(uid, notation):
    if key := cells.key_of(uid.hex().upper(), "fixed", notation):
        assert cells.read_uid(cells.write_uid(key, notation), notation) == key


@given(names)
def test_a_written_name_is_no_formula_and_reads_back(name):
    cell = cells.write_text(name)
    assert cells.read_text(cell) == name
    assert not re.search(r'(^|[,;])[" ]*[=+\-@]', cell) and not re.fullmatch("[0-9]+", cell)


@given(st.dates(date(1000, 1, 1)), st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%F"]))
def test_a_date_is_read_right_or_refused(day, form):
    if "/" in form and day.day <= 12 and day.day != day.month:
        with pytest.raises(ValueError, match="ambiguous"):
            cells.read_date(day.strftime(form))
    else:
        assert cells.read_date(day.strftime(form)) == day


@given(
    st.lists(names, max_size=4),
    names,
    st.sampled_from(ENCODINGS),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_adding_and_removing_a_row_restores_the_bytes(old, name, encoding, separator, line_end):
    rows = [[f"A{at:07}", cells.write_text(one), one] for at, one in enumerate(old)]
    rows = [["Title"], ["uid", "name", "note"], *rows, ["", "", ""]]
    before = saved(rows, encoding, separator, line_end)
    after = edits.with_row(before, {"uid": "04A1B2C3", "name": cells.write_text(name)})
    assert [tag.name or "" for tag in parse(after)] == [*old, name]
    assert edits.without_rows(after, {parse(after).find("04A1B2C3").row}) == before


def test_a_missing_column_and_line_end_are_added():
    cells = {"uid": "04A1B2C4", "name": "", "groups": "a;b"}
    after = edits.with_row(b"UID;Note\r\n04A1B2C3;x", cells)
    assert after == b'UID;Note;groups\r\n04A1B2C3;x;\r\n04A1B2C4;;"a;b"\r\n'


def test_a_letter_that_the_encoding_lacks_is_refused():
    with pytest.raises(UsageError, match="cp1252, has no 'Ł'"):
        edits.with_row("uid,name\n04A1B2C3,Jörg\n".encode("cp1252"), {"name": "Łukasz"})
