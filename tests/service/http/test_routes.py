from datetime import UTC, datetime

import pytest

import readerd
from readerd.config.load import load_config
from readerd.testing import ClassicCard
from tests.support.waiting import brief, until


async def history(site, query):
    response = await site.client.get(f"/v1/history?{query}")
    assert response.status_code == 200, response.text
    return [brief(event) for event in response.json()["events"]]


async def test_readers_shows_tags_reasons_and_reloads(site, reader, tmp_path):
    async def readers():
        return (await site.client.get("/v1/readers")).json()["readers"]

    async def tags():
        return (await readers())[0]["tags"]

    reader.place(ClassicCard("DB09746D"))
    assert [tag["uid"] for tag in await until(tags)] == ["DB09746D"]
    gate = reader.settings(port=str(tmp_path / "absent"))
    await site.engine.reconfigure(load_config({"readers": {"gate": gate}}))
    await site.settled()
    (only,) = await readers()
    assert (only["name"], only["state"]) == ("gate", "offline")
    assert "no such device" in only["reason"]


@pytest.mark.parametrize("newest_first", ["false", "true"])
async def test_history_comes_in_pages_of_at_most_1000(site, newest_first):
    await site.arrivals(*["AA"] * 1200)
    query = {"newest_first": newest_first}
    first = (await site.client.get("/v1/history", params=query)).json()
    second = (await site.client.get("/v1/history", params=query | {"since": first["next"]})).json()
    assert (len(first["events"]), second["next"]) == (1000, None)
    numbers = [event["seq"] for event in first["events"] + second["events"]]
    assert numbers == sorted(range(1, 1202), reverse=newest_first == "true")
    response = await site.client.get("/v1/history?limit=1001")
    assert response.status_code == 400
    assert response.json() == {"error": "limit: should be less than or equal to 1000"}


async def test_history_filters(site):
    await site.store(
        site.tag_event("AA01", time=datetime(2100, 3, 2, 8, tzinfo=UTC)),
        site.tag_event("BB02", reader="gate", time=datetime(2100, 3, 2, 9, tzinfo=UTC)),
        site.tag_event("AA01", "departed", time=datetime(2100, 3, 2, 10, tzinfo=UTC)),
    )
    assert await history(site, "uids=aa:01") == ["arrived AA01", "departed AA01"]
    assert await history(site, "readers=gate") == ["arrived BB02"]
    assert await history(site, "kinds=online,Departed") == ["online", "departed AA01"]
    assert await history(site, "kinds=online&kinds=departed&limit=1") == ["online"]
    assert await history(site, "since=3") == ["departed AA01"]
    for start in ("2100-03-02T10:00:00+01:00", "2100-03-02T10:00%2B01:00", "2100-03-02 09:00Z"):
        assert await history(site, f"start={start}&end=2100-03-02T10:00:00Z") == ["arrived BB02"]
    assert await history(site, "end=0001-01-01T00:00:00+05:00") == []
    assert await history(site, "start=9999-12-31T23:59:59-05:00") == []


async def test_bad_requests_name_the_cause(site):
    for target, cause in {
        "history?limit=0": "limit: should be greater",
        "history?limit=many": "limit: should be a valid integer",
        "history?limit=1&limit=2": "limit: is given twice",
        "history?reader=door": "reader: unknown; did you mean 'readers'?",
        "history?readers=,": "readers: is empty",
        "history?kinds=left": "'arrived'",
        "history?uids=xyz": "expected hex digits",
        "history?start=2026-03-02T09:00:00": "start: should have timezone",
        "history?end=%ff%00": "end: should be a valid datetime",
        "history?since=99999999999999999999": "since: a cursor is",
        "history?uids=" + "AA," * 3000: "the query is longer than 8192 bytes",
        "events?readers=dor": "there is no reader 'dor'; did you mean 'door'?",
        "events?max_age=-1": "max_age: a duration is finite and not negative",
        "events?since=a:b": "since: a cursor is",
        "events?uids=AA": "uids: unknown",
        "readers?readers=door": "readers: unknown",
    }.items():
        response = await site.client.get(f"/v1/{target}")
        assert response.status_code == 400, target
        assert cause in response.json()["error"]


async def test_it_only_reads_and_only_its_own_paths(site):
    response = await site.client.post("/v1/readers", content=b"{}")
    assert (response.status_code, "GET" in response.headers["allow"]) == (405, True)
    assert "read-only" in response.json()["error"]
    for path in ("/v1", "/v1/readers/", "/dashboard/other.js"):
        response = await site.client.get(path)
        assert response.status_code == 404
        assert "/openapi.json" in response.json()["error"]


async def test_a_journal_that_cannot_be_read_gives_503(site, monkeypatch):
    async def fail(query):
        raise readerd.JournalError("disk I/O error")

    monkeypatch.setattr(site.engine.journal, "history", fail)
    response = await site.client.get("/v1/history")
    assert (response.status_code, response.json()) == (503, {"error": "disk I/O error"})
