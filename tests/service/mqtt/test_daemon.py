"""The real process, and a real broker."""

import signal

import readerd
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.mosquitto import Certificates, Mosquitto
from tests.support.process import daemon
from tests.support.publishing import EVENT, SCAN, STATE, STATUS, once_each
from tests.support.waiting import brief, expect, until


def start(folder, reader, **mqtt):
    return daemon(folder, {"door": reader.settings(hold="30s")}, node="line-3", mqtt=mqtt)


async def test_a_tag_reaches_every_topic_over_tls_with_a_login(tmp_path):
    tls = Certificates(tmp_path)
    broker = Mosquitto(tmp_path, login=("door", "s3cr/et"), tls=tls, client_certificates=True)
    url = broker.url.replace("://", "://door:s3cr%2Fet@")
    files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "key.pem"}
    async with (
        broker,
        broker.listener() as heard,
        SchlegelSimulator() as reader,
        start(tmp_path, reader, url=url, **files) as run,
    ):
        printed = await expect(run, "online")
        await heard.wait_for(STATUS, "online")
        reader.place(ClassicCard("DB09746D"))
        printed += await expect(run, "arrived DB09746D")
        scan = await heard.wait_for(SCAN)
        assert (scan.json, scan.qos) == (printed[1], 0)
        state = '{"online": true, "tags": ["DB09746D"]}'
        await heard.wait_for(STATE, state)
        assert await broker.retained() == {STATUS: "online", STATE: state}

        assert await run.stop() == 0
        printed += await expect(run, "departed DB09746D shutdown")
        await heard.wait_for(STATUS, "offline")
        assert once_each(heard.on(EVENT)) == printed
        assert {message.qos for message in heard.on(EVENT)} == {1}
        assert await broker.retained() == {
            STATUS: "offline",
            STATE: '{"online": false, "tags": []}',
        }
        assert "s3cr" not in run.log


async def test_a_killed_daemon_leaves_its_will_and_a_resting_tag_is_not_scanned_again(tmp_path):
    async with (
        Mosquitto(tmp_path) as broker,
        broker.listener() as heard,
        SchlegelSimulator() as reader,
    ):
        reader.place(ClassicCard("DB09746D"))
        async with start(tmp_path, reader, url=broker.url) as run:
            await heard.wait_for(SCAN)
            async with readerd.connect(tmp_path / "readerd.sock") as hub:

                async def is_stored():
                    return (await hub.status()).journal.last_seq == 2

                await until(is_stored)
            await heard.wait_for(STATUS, "online")
            await run.stop(signal.SIGKILL)
        await heard.wait_for(STATUS, "offline")
        assert (await broker.retained())[STATUS] == "offline"

        async with start(tmp_path, reader, url=broker.url):
            await until(lambda: len(once_each(heard.on(EVENT))) == 5)
            await heard.sync()
        assert [brief(event) for event in once_each(heard.on(EVENT))] == [
            "online",
            "arrived DB09746D",
            "departed DB09746D restart",
            "online",
            "arrived DB09746D resumed",
        ]
        assert len(heard.on(SCAN)) == 1


async def test_a_broker_that_does_not_answer_holds_up_neither_start_nor_end(tmp_path):
    tls = Certificates(tmp_path)
    async with Mosquitto(tmp_path, tls=tls) as broker, SchlegelSimulator() as reader:
        broker.freeze()
        async with start(tmp_path, reader, url=broker.url, ca_file="ca.pem") as run:
            await expect(run, "online")
            assert await run.stop() == 0
            # It ended while the attempt was still waiting for its timeout.
            assert "the broker does not answer" not in run.log
