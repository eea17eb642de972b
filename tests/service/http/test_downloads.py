import asyncio
import csv
import io

import httpx
import pytest

from readerd.errors import JournalError
from tests.support.process import readerd
from tests.support.waiting import until


def rows(text):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


async def download(site, **parameters):
    response = await site.client.get("/v1/history.csv", params=parameters)
    assert response.status_code == 200, response.text
    return rows(response.text)


async def test_it_equals_the_command_lines_and_starts_no_formula(site, tmp_path):
    await site.arrivals("DB09746D", name="=1+1;@Jörg", access="granted")
    await site.arrivals("1A2B3C4D", access="denied", denial="unknown")
    response = await site.client.get("/v1/history.csv?notation=dec10")
    assert response.headers["content-disposition"] == 'attachment; filename="history.csv"'
    assert response.content.startswith(b"\xef\xbb\xbftime,")
    assert rows(response.text)[1]["name"] == "'=1+1;'@Jörg"
    socket = tmp_path / "readerd.sock"
    printed = await readerd("history", "--csv", "--notation", "dec10", "--socket", socket)
    assert rows(response.text) == rows(printed.out), printed.err


@pytest.mark.parametrize("newest_first", [False, True])
async def test_it_has_every_page_and_a_column_that_only_one_event_needs(site, newest_first):
    await site.arrivals(*["AA"] * 1100)
    assert "name" not in (await download(site))[0]
    await site.arrivals("BB", name="Ben")
    table = await download(site, newest_first=newest_first)
    numbers = [int(row["cursor"].partition(":")[2]) for row in table]
    assert numbers == sorted(range(1, 1103), reverse=newest_first)
    assert table[0 if newest_first else -1]["name"] == "Ben"


async def test_both_history_routes_filter_by_name_and_access(site):
    await site.arrivals("AA", name="Meier, Anna", access="granted")
    await site.arrivals("BB", name="Anna", access="denied")
    await site.arrivals("CC", access="denied")
    for query, uids in [
        ({"names": "meier, anna"}, ["AA"]),
        ({"names": ["Anna", "Meier, Anna"]}, ["AA", "BB"]),
        ({"access": "denied"}, ["BB", "CC"]),
        ({"names": "Anna", "access": "granted"}, []),
    ]:
        page = (await site.client.get("/v1/history", params=query)).json()
        assert [event["uid"] for event in page["events"]] == uids
        assert [row["uid"] for row in await download(site, **query)] == uids


async def test_bad_parameters_name_the_cause(site):
    for query in ("limit=5", "notation=dec1", "access=maybe", "names="):
        response = await site.client.get(f"/v1/history.csv?{query}")
        assert response.status_code == 400
        assert response.json()["error"].startswith(query.partition("=")[0])


async def test_downloads_are_limited_and_end_with_what_was_stored_at_their_start(site, monkeypatch):
    history, waiting, go = site.engine.history, [], asyncio.Event()

    async def held(query):
        waiting.append(query)
        await go.wait()
        return await history(query)

    monkeypatch.setattr(site.engine, "history", held)
    both = asyncio.gather(download(site), download(site))
    await until(lambda: len(waiting) == 2)
    assert (await site.client.get("/v1/history.csv")).status_code == 503
    await site.arrivals("AA")
    go.set()
    assert [len(table) for table in await both] == [1, 1]
    assert len(await download(site)) == 2


async def test_a_download_that_fails_does_not_look_complete(site, monkeypatch):
    history, calls = site.engine.history, []

    async def works_once(query):
        calls.append(query)
        if len(calls) > 1:
            raise JournalError("disk I/O error")
        return await history(query)

    monkeypatch.setattr(site.engine, "history", works_once)
    with pytest.raises(httpx.TransportError):
        await download(site)
    assert (await site.client.get("/v1/history.csv")).status_code == 503
