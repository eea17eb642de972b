import asyncio
import errno
import sqlite3
from contextlib import asynccontextmanager, closing
from time import monotonic

import pytest
from aiohttp import web
from standardwebhooks import Webhook, WebhookVerificationError
from structlog.testing import capture_logs

from readerd.config.load import load_config
from readerd.core.journal import recorder
from readerd.core.journal.journal import Journal
from readerd.errors import JournalError, UsageError
from readerd.service.daemon import serving
from readerd.service.webhooks import cursor, retries, webhook
from tests.support.endpoint import endpoint
from tests.support.http import Site
from tests.support.mosquitto import Certificates
from tests.support.waiting import PATIENCE, until

SECRET = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"


def config(folder, **webhooks):
    absent = {"driver": "schlegel", "port": str(folder / "absent")}
    return load_config(
        {
            "readers": {"door": absent} if any("readers" in w for w in webhooks.values()) else {},
            "socket": str(folder / "readerd.sock"),
            "journal": {"path": str(folder / "events.db")},
            "webhooks": webhooks,
        }
    )


@asynccontextmanager
async def started(folder, **webhooks):
    async with serving(config(folder, **webhooks)) as engine:
        site = Site(engine, None, None)
        await site.settled()
        yield site


def hook(site, name="hr"):
    return site.engine.outputs.find("webhook", name)


def uids(peer):
    return [request.json.get("uid") or request.json["kind"] for request in peer.requests]


async def failing(site, name="hr"):
    return await until(lambda: hook(site, name).status().reason)


async def drained(site, name="hr"):
    await until(lambda: hook(site, name).status().backlog == 0)


def refusing(*bad, status=422):
    async def answer(request):
        return web.Response(status=status if request.json.get("uid") in bad else 200)

    return answer


def silence(_):
    return asyncio.Event().wait()


async def test_a_request_has_the_event_and_a_signature_that_others_accept(tmp_path, peer):
    signed = {"url": f"{peer.url}/punch?site=3", "secret": SECRET, "headers": {"X-Key": "k"}}
    async with endpoint() as plain, started(tmp_path, hr=signed, log={"url": plain.url}) as site:
        await site.store(event := site.tag_event("AA", name='Jörg "J" Müller'))
        (request,), (unsigned,) = await peer.received(1), await plain.received(1)
    assert (request.method, request.target) == ("POST", "/punch?site=3")
    assert (request.headers["content-type"], request.headers["x-key"]) == ("application/json", "k")
    body = Webhook(SECRET).verify(request.body, request.headers)
    assert body == event.model_dump(mode="json") | {"seq": 1}
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET).verify(request.body + b" ", request.headers)
    assert request.headers["webhook-id"] == unsigned.headers["webhook-id"] == event.id
    assert "webhook-signature" not in unsigned.headers


async def test_filters_and_the_cursor_passes_what_they_leave_out(tmp_path, peer):
    async with started(tmp_path, hr={"url": peer.url, "readers": "door", "kinds": "arrived"}) as s:
        await s.arrivals("AA", reader="gate")
        await s.arrivals("BB")
        await s.arrivals("BB", kind="departed")
        await drained(s)
        await until(lambda: s.engine.journal.recall("webhook.hr.cursor") == s.cursor)
    assert uids(peer) == ["BB"]


async def test_it_starts_when_first_configured_and_then_misses_nothing(tmp_path, peer):
    hr = {"url": peer.url, "kinds": ["departed"]}
    async with started(tmp_path) as site:
        await site.arrivals("00", kind="departed")
    async with started(tmp_path, hr=hr) as site:
        await site.arrivals("01", kind="departed")
        await drained(site)
        peer.answer = 503
        await site.arrivals("02", "03", kind="departed")
        assert await failing(site) == "HTTP 503 Service Unavailable"
        await peer.received(4)
        assert hook(site).status().backlog == 2
    assert uids(peer)[0] == "01" and set(uids(peer)[1:]) == {"02"}
    assert len({request.headers["webhook-id"] for request in peer.requests}) == 2
    async with started(tmp_path) as site:
        await site.arrivals("04", kind="departed")
    peer.answer, peer.requests = 200, []
    async with started(tmp_path, hr=hr) as site:
        await drained(site)
    assert uids(peer) == ["02", "03", "04"]


async def test_each_attempt_is_signed_for_its_own_time(tmp_path, peer, monkeypatch):
    async def refuse_old(request):
        is_old = request.headers["webhook-timestamp"] == "1614265330"
        return web.Response(status=401 if is_old else 200)

    peer.answer = refuse_old
    async with started(tmp_path, hr={"url": peer.url, "secret": SECRET}) as site:
        with monkeypatch.context() as patch:
            patch.setattr(webhook, "time", lambda: 1614265330)
            await site.arrivals("AA")
            await peer.received(1)
        await drained(site)
        assert hook(site).status().state == "ok"
    first, *_, last = peer.requests
    assert (first.headers["webhook-timestamp"], first.body) == ("1614265330", last.body)
    Webhook(SECRET).verify(last.body, last.headers)


@pytest.mark.parametrize("status", [400, 410])
async def test_a_refused_event_waits_until_it_is_skipped(tmp_path, peer, status):
    peer.answer = refusing("BB", status=status)
    with capture_logs() as logs:
        async with started(tmp_path, hr={"url": f"{peer.url}/hunter2"}) as site:
            with pytest.raises(UsageError, match="no failed event"):
                await hook(site).skip()
            await site.arrivals("AA", "BB", "CC")
            reason = await failing(site)
            assert reason.startswith(f"HTTP {status} ") and "`readerd skip hr`" in reason
            assert f"{site.engine.journal.name}:2" in reason
            await peer.received(5)
            assert "CC" not in uids(peer)
            assert "hunter2" not in (await site.engine.status()).model_dump_json()
            skipped = await hook(site).skip()
            with pytest.raises(UsageError):  # a second one must not take the next event
                await hook(site).skip()
            assert site.engine.journal.recall("webhook.hr.cursor") == skipped.cursor
            await drained(site)
            assert hook(site).status().state == "ok"
    assert (skipped.uid, uids(peer)[-1]) == ("BB", "CC")
    failure, skip = (line for line in logs if line["log_level"] == "warning")
    assert (failure["cause"], skip["id"], skip["cursor"]) == (reason, skipped.id, skipped.cursor)
    assert "hunter2" not in str(logs)


async def test_retry_after_is_heeded(tmp_path, peer):
    times = []

    async def answer(_):
        times.append(monotonic())
        return web.Response(status=429 if len(times) == 1 else 200, headers={"Retry-After": "1"})

    peer.answer = answer
    async with started(tmp_path, hr={"url": peer.url}) as site:
        await site.arrivals("AA")
        await drained(site)
    assert times[1] - times[0] >= 1


async def test_a_redirect_is_a_failure(tmp_path, peer):
    async def redirect(_):
        return web.Response(status=308, headers={"Location": other.url})

    peer.answer = redirect
    async with endpoint() as other, started(tmp_path, hr={"url": peer.url}) as site:
        await site.arrivals("AA")
        assert "redirects are not followed" in await failing(site)
        assert (hook(site).status().backlog, other.requests) == (1, [])


async def test_only_a_trusted_server_gets_events(tmp_path):
    certificates = Certificates(tmp_path)
    async with endpoint(certificates) as peer:
        trusting = {"url": f"{peer.url}/trusting", "ca_file": certificates.ca}
        async with started(tmp_path, hr={"url": peer.url}, trusting=trusting) as site:
            await site.arrivals("AA")
            assert "certificate is not trusted" in await failing(site)
            await drained(site, "trusting")
    assert [request.target for request in peer.requests] == ["/trusting"]


async def test_a_silent_endpoint_holds_up_neither_another_nor_the_end(tmp_path, peer, monkeypatch):
    monkeypatch.setattr(webhook, "REQUEST_TIMEOUT", 3600)
    async with endpoint() as silent:
        silent.answer = silence
        async with started(tmp_path, slow={"url": silent.url}, hr={"url": peer.url}) as site:
            await site.arrivals(*(sent := [f"{number:02X}" for number in range(50)]))
            await drained(site)
            assert hook(site, "slow").status().backlog == 50
    assert (uids(peer), uids(silent)) == (sent, ["00"])


async def test_an_unanswered_request_is_repeated(tmp_path, peer, monkeypatch):
    monkeypatch.setattr(webhook, "REQUEST_TIMEOUT", 0.05)
    peer.answer = silence
    async with started(tmp_path, hr={"url": peer.url}) as site:
        await site.arrivals("AA")
        assert await failing(site) == "no reply within 0.05 s"
        await peer.received(2)


async def test_only_so_many_causes_are_logged(tmp_path, peer):
    async def answer(_):
        return web.Response(status=500 + len(peer.requests) % 50)

    peer.answer = answer
    with capture_logs() as logs:
        async with started(tmp_path, hr={"url": peer.url}) as site:
            await site.arrivals("AA")
            await peer.received(12)
    assert len([line for line in logs if line["log_level"] == "warning"]) == 8


async def test_max_age_skips_what_is_old_or_grows_old(tmp_path, peer, monkeypatch):
    hr = {"url": peer.url, "max_age": "1h", "kinds": ["arrived"]}
    monkeypatch.setattr(retries, "FIRST_RETRY", 600)
    peer.answer = refusing("BB", status=500)
    with capture_logs() as logs:
        async with started(tmp_path, hr=hr) as site:
            await site.arrivals("AA", delay=3601)
            await site.arrivals("BB", delay=3500)  # too old by the time of its retry
            await site.arrivals("CC")
            await peer.received(2)
            assert hook(site).status().backlog is None
    assert [line["cause"] for line in logs if "max_age" in line["event"]] == [
        "HTTP 500 Internal Server Error"
    ]
    async with started(tmp_path) as site:
        await site.arrivals("DD")
    async with started(tmp_path, hr=hr) as site:
        await site.arrivals("EE")
        await peer.received(3)
    assert uids(peer) == ["BB", "CC", "EE"]


async def test_a_gap_is_delivered_also_after_a_restart(tmp_path, peer):
    hr = {"url": peer.url, "kinds": ["departed"]}
    async with started(tmp_path, hr=hr) as site:
        pass
    async with started(tmp_path) as site:
        await site.arrivals("AA", "BB", "CC", kind="departed")
    with closing(sqlite3.connect(tmp_path / "events.db")) as db, db:
        db.execute("DELETE FROM events WHERE seq < 3")
    peer.answer = 500
    async with started(tmp_path, hr=hr) as site:
        await failing(site)
    peer.answer, peer.requests = 200, []
    async with started(tmp_path, hr=hr) as site:
        await peer.received(2)
    assert uids(peer) == ["pruned", "CC"]
    assert peer.requests[0].headers["webhook-id"] == peer.requests[0].json["id"]


async def test_a_journal_that_cannot_be_read_for_a_while(tmp_path, peer, monkeypatch):
    async def unreadable(*_):
        raise JournalError("cannot read the journal")

    monkeypatch.setattr(webhook, "_RESTART_DELAY", 0.01)
    peer.answer = 500
    async with started(tmp_path, hr={"url": peer.url}) as site:
        await site.arrivals("AA", kind="departed")
    peer.answer, peer.requests = 200, []
    original = Journal._read
    monkeypatch.setattr(Journal, "_read", unreadable)
    async with started(tmp_path, hr={"url": peer.url}) as site:
        assert await failing(site) == "cannot read the journal"
        monkeypatch.setattr(Journal, "_read", original)
        await drained(site)
    assert uids(peer) == ["AA"]


async def test_reloads_add_change_and_remove(tmp_path, peer):
    def names():
        return [s.name for s in site.engine.outputs.statuses() if s.type == "webhook"]

    async with endpoint() as wrong, started(tmp_path) as site:
        wrong.answer = 404
        await site.arrivals("00")
        await site.engine.reconfigure(config(tmp_path, hr={"url": wrong.url}))
        await site.arrivals("01", "02")
        await until(names)
        await failing(site)

        await site.engine.reconfigure(config(tmp_path, hr={"url": peer.url}))
        await peer.received(2)
        unchanged = hook(site)
        both = config(tmp_path, hr={"url": peer.url}, more={"url": wrong.url})
        await site.engine.reconfigure(both)
        await until(lambda: names() == ["hr", "more"])
        assert hook(site) is unchanged

        await site.engine.reconfigure(config(tmp_path))
        await until(lambda: not names())
        await site.arrivals("03")
    assert uids(peer) == ["01", "02"]


async def test_cursors_cause_no_commits_of_their_own_for_a_while(tmp_path, peer, monkeypatch):
    commits, commit = [], recorder.commit

    def counting(db, before, batch, settings):
        commits.append(batch)
        return commit(db, before, batch, settings)

    def saved():
        return all(site.engine.journal.recall(f"webhook.{n}.cursor") == site.cursor for n in hooks)

    monkeypatch.setattr(webhook, "SAVE_INTERVAL", 0.01)
    hooks = {name: {"url": peer.url} for name in ("a", "b", "c")}
    async with started(tmp_path, **hooks) as site:
        await site.arrivals("00")
        await until(saved)
        monkeypatch.setattr(recorder, "commit", counting)
        for _ in range(20):
            await site.arrivals("AA")
            await until(saved)
        assert [(len(batch.entries), len(batch.notes)) for batch in commits] == [(1, 3)] * 20

        monkeypatch.setattr(cursor, "MAX_UNSAVED", 0.01)
        await site.arrivals("BB")
        await until(lambda: commits[-1].notes.get("webhook.a.cursor") == site.cursor)


async def test_the_last_events_go_out_at_shutdown(tmp_path, peer, monkeypatch):
    monkeypatch.setattr(webhook, "FLUSH_TIMEOUT", PATIENCE)
    async with started(tmp_path, hr={"url": peer.url}) as site:
        site.engine.journal.record(site.tag_event("AA", kind="departed"))
    assert uids(peer) == ["AA"]


async def test_an_event_goes_out_while_the_disk_is_full_and_not_again(tmp_path, peer, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(recorder, "RETRY", 0.01)
    async with started(tmp_path, hr={"url": peer.url}) as site:
        with monkeypatch.context() as patch:
            patch.setattr(recorder, "commit", full)
            site.engine.journal.record(site.tag_event("AA"))
            await peer.received(1)
        await until(lambda: site.engine.journal.status().last_seq == 1)
        await site.arrivals("BB")
        await drained(site)
    assert [(r.json["uid"], r.json["seq"]) for r in peer.requests] == [("AA", None), ("BB", 2)]
