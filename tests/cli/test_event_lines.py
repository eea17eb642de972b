import csv
from datetime import UTC, datetime

import click
import pytest

from readerd.api.event_csv import CsvTable
from readerd.cli.event_lines import MAX_DATA_SHOWN, event_line
from readerd.events import ReaderEvent, SwitchEvent, TagEvent

COMMON = {"id": "a", "journal": "j", "time": datetime.now(UTC), "node": "hall", "reader": "door"}
SWITCHED = SwitchEvent(**COMMON, kind="failed", switch="lock", reason="timeout")


def arrival(**more):
    tag = {"uid": "04A1B2C3", "uid_kind": "fixed", "technology": "em4100"}
    return TagEvent(**COMMON, **tag, kind="arrived", **more)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (arrival(), "arrived   04A1B2C3  em4100"),
        (
            arrival(name='A"\x1b\u202e', access="denied", denial="expired"),
            'arrived   04A1B2C3  "A\\"\\u001b\\u202e"  denied: expired  em4100',
        ),
        (
            arrival(verified=False, denial="unverified"),
            "arrived   04A1B2C3  not verified  em4100",
        ),
        (
            arrival(access="granted", verified=True, data={"text": "Tür"}),
            'arrived   04A1B2C3  granted  verified  em4100  data {"text": "Tür"}',
        ),
        (SWITCHED, "failed    switch lock  timeout"),
        (ReaderEvent(**COMMON, kind="tampered"), "tampered"),
    ],
)
def test_lines(event, words):
    line = click.unstyle(event_line(event, reader_width=0, titles={"door": "door (A\nB)"}))
    assert line[25:] == f"door (A\\nB)  {words}"


def test_long_data_is_cut():
    shown = event_line(arrival(data={"hex": "AB" * 1024})).partition("  data ")[2]
    assert len(shown) == MAX_DATA_SHOWN and shown.endswith("...")


def test_csv_gains_only_the_columns_in_use():
    table = CsvTable(None)
    rows = [table.row(arrival()), table.row(ReaderEvent(**COMMON, kind="tampered"))]
    assert table.header().endswith(",cursor,id")
    rows += map(table.row, [arrival(name="=1+1", verified=False, data={"a": "ü"}), SWITCHED])
    assert table.header().endswith(",cursor,id,name,switch,verified,data")
    *_, named, switched = csv.DictReader([table.header(), *map(table.line, rows)])
    assert (named["name"], named["verified"], named["data"]) == ("'=1+1", "false", '{"a": "ü"}')
    assert switched["switch"] == "lock"
