import csv
import json
import time
from datetime import UTC, datetime

import pytest

from readerd import GapEvent, ReaderEvent, TagEvent
from readerd.api.event_csv import csv_lines
from readerd.cli.commands.history import MAX_LAST
from readerd.cli.time_arguments import parse_time
from readerd.testing import ClassicCard, UltralightCard
from tests.support.command_line import invoke, site

NOW = datetime(2026, 7, 2, 10, 0, tzinfo=UTC)
COMMON = {"id": "a-1", "journal": "c41d07be", "time": NOW, "node": "hall"}


@pytest.fixture
async def hall(tmp_path):
    async with site(tmp_path) as hall:
        await hall.show(ClassicCard("008F16EF"))
        hall.second = await hall.show(ClassicCard("12345E10"))
        await hall.show(UltralightCard("04A1B2C38F16EF"))
        yield hall


async def arrivals(hall, *options):
    result = await hall.run("history", "--json", "--kind", "arrived", *options)
    assert result.status == 0, result.err
    return [json.loads(line)["uid"] for line in result.out.splitlines()]


async def as_csv(events, notation=None):
    async def stream():
        for event in events:
            yield event

    return [line async for line in csv_lines(stream(), notation)]


async def test_csv_gains_a_delay_column_only_if_an_arrival_has_a_delay():
    released = "time,node,reader,kind,uid,uid_kind,technology,product,reason,dwell,cursor,id"
    tag = {"reader": "door", "uid": "008F16EF", "uid_kind": "fixed", "technology": "em4100"}
    live = TagEvent(**COMMON, **tag, kind="arrived", reason="repeated")
    late = TagEvent(**COMMON, **tag, kind="arrived", delay=8.25)
    assert await as_csv([]) == [released]
    assert (await as_csv([live]))[0] == released
    lines = await as_csv([live] * 5000 + [late], "dec10")  # more than is kept in memory
    assert lines[0] == f"{released},dec10,delay"
    cells = [(row["reason"], row["delay"]) for row in csv.DictReader(lines)]
    assert cells == [("repeated", "")] * 5000 + [("", "8.25")]


async def test_filters(hall):
    first, second, third = everything = ["008F16EF", "12345E10", "04A1B2C38F16EF"]
    moment = hall.second.time.isoformat()
    assert await arrivals(hall, "--since", "2h", "--reader", "door") == everything
    assert await arrivals(hall, "--since", moment) == [second, third]
    assert await arrivals(hall, "--until", moment) == [first]
    assert await arrivals(hall, "--since", hall.second.cursor) == [third]
    assert await arrivals(hall, "--last", 2) == [second, third]
    assert await arrivals(hall, "--uid", "12:34:5e:10", "--uid", first) == [first, second]


async def test_a_card_is_found_by_the_number_printed_on_it(hall):
    assert await arrivals(hall, "--notation", "dec10", "--uid", "9377519") == ["008F16EF"]
    by_wiegand = ("--notation", "wiegand26", "--uid", "143,05871")
    assert await arrivals(hall, *by_wiegand) == ["008F16EF", "04A1B2C38F16EF"]
    heading, line = (await hall.run("history", *by_wiegand, "--last", 1)).out.splitlines()
    assert heading.split() == ["TIME", "READER", "EVENT", "DETAILS"]
    assert line.split()[2:6] == ["door", "departed", "143,05871", "(04A1B2C38F16EF)"]


async def test_an_empty_result_hints_at_the_cause(hall):
    result = await hall.run("history", "--uid", "0009377519")
    assert (result.status, result.out) == (0, "")
    assert "add --notation" in result.err
    assert "did you mean 'door'" in (await hall.run("history", "--reader", "dor")).err


async def test_csv_has_one_row_for_each_event(hall):
    out = (await hall.run("history", "--csv", "--notation", "wiegand26")).out
    rows = list(csv.DictReader(out.splitlines()))
    assert [row["kind"] for row in rows] == ["online", *["arrived", "departed"] * 3]
    assert (rows[3]["uid"], rows[3]["cursor"]) == ("12345E10", hall.second.cursor)
    assert rows[1]["wiegand26"] == "143,05871"


@pytest.mark.parametrize(
    ("reason", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" +1", "' +1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("\t=1\r\n=2", "\\t=1\\r\\n=2"),
        ('a;=1;"=2', "a;'=1;'\"=2"),
        ('a, "b"', 'a, "b"'),
    ],
)
async def test_no_cell_becomes_a_formula(reason, cell):
    event = ReaderEvent(**COMMON, kind="offline", reader="-door", reason=reason)
    _, row = csv.reader(await as_csv([event]))
    assert (row[2], row[8]) == ("'-door", cell)


async def test_csv_reports_a_gap():
    _, line = await as_csv([GapEvent(**COMMON, kind="pruned", count=3)])
    assert ",pruned,,,,,3 events no longer in the journal," in line


@pytest.fixture
def central_europe(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2h", "2026-07-02T08:00"),
        ("90 MIN", "2026-07-02T08:30"),
        ("2 days ago", "2026-06-30T10:00"),
        ("1hour", "2026-07-02T09:00"),
        ("now", "2026-07-02T10:00"),
        ("today", "2026-07-01T22:00"),
        ("Yesterday", "2026-06-30T22:00"),
        ("9:30", "2026-07-02T07:30"),
        ("2026-03-02", "2026-03-01T23:00"),
        ("2026-03-02 14:30", "2026-03-02T13:30"),
        ("2026-03-02t14:30:00z", "2026-03-02T14:30"),
        ("2026-03-02T14:30:00-05:00", "2026-03-02T19:30"),
    ],
)
def test_times_as_people_type_them(central_europe, text, utc):
    assert parse_time(text, NOW) == datetime.fromisoformat(f"{utc}Z")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--since", "2"], "is not a time"),
        (["--since", "01/02/2026"], "is not a time"),
        (["--since", "25:00"], "is not a time"),
        (["--until", "99999999999w"], "is not a time"),
        (["--since", "1h", "--until", "2h"], "earlier"),
        (["--json", "--csv"], "not both"),
        (["--notation", "dec10", "--uid", "AB"], "no card number in dec10"),
    ],
)
def test_bad_options_are_refused_before_the_daemon_is_asked(options, cause):
    result = invoke("history", *options)
    assert result.status == 2
    assert cause in result.err


def test_last_has_a_limit():
    result = invoke("history", "--last", MAX_LAST + 1)
    assert result.status == 2
    assert "100000" in result.err
