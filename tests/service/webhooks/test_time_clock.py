"""config/time-clock.yaml, with the real process."""

import signal
import sqlite3
from contextlib import closing
from pathlib import Path

from aiohttp import web
from standardwebhooks import Webhook

from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.process import running
from tests.support.waiting import skip_to, until

EXAMPLE = (Path(__file__).parents[3] / "config/time-clock.yaml").read_text()
SECRET = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"
ANNA, BEN, STRANGER = "DB09746D", "1A2B3C4D", "5E6F7A8B"


async def test_no_punch_is_lost_to_an_outage_and_a_crash(tmp_path, peer):
    punches = {}

    async def payroll(request):
        event = Webhook(SECRET).verify(request.body, request.headers)
        if event["type"] == "tag":
            punches[event["id"]] = (event["name"], event["access"], event["reason"])
        return web.Response()

    async def tap(uid):
        reader.place(ClassicCard(uid))
        await skip_to(run, "arrived")
        reader.remove()
        await skip_to(run, "departed")

    def daemon():
        return running("run", "-c", path, "--print", env={"HOOK_SECRET": SECRET})

    assert len(EXAMPLE.splitlines()) < 20
    (tmp_path / "staff.csv").write_text(f"uid,name\n{ANNA},Anna Müller\n{BEN},Ben\n")
    async with SchlegelSimulator() as reader:
        text = EXAMPLE.replace("/dev/ttyUSB0", reader.settings()["port"])
        text = text.replace("https://hr.example", peer.url).replace("# secret:", "secret:")
        path = tmp_path / "readerd.yaml"
        path.write_text(text + "socket: readerd.sock\njournal: {path: events.db}\n")
        peer.answer = payroll
        async with daemon() as run:
            await skip_to(run, "online")
            await tap(ANNA)
            await until(lambda: punches)
            peer.answer = 503
            for uid in (ANNA, STRANGER, BEN):
                await tap(uid)
            await until(lambda: "HTTP 503" in run.log)
            await until(lambda: stored_arrivals(tmp_path) == 4)
            await run.stop(signal.SIGKILL)
        assert SECRET[6:] not in run.log and "/punch" not in run.log

        peer.answer = payroll
        async with daemon() as run:
            await until(lambda: len(punches) == 4)
            assert await run.stop() == 0
    assert list(punches.values()) == [
        ("Anna Müller", "granted", None),
        ("Anna Müller", "granted", "repeated"),
        (None, "denied", None),
        ("Ben", "granted", None),
    ]


def stored_arrivals(folder):
    with closing(sqlite3.connect(f"file:{folder}/events.db?mode=ro", uri=True)) as db:
        return db.execute("SELECT count(*) FROM events WHERE kind = 'arrived'").fetchone()[0]
