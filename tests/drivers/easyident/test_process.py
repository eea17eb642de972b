"""The real daemon on ptys, through this family's own faults."""

import signal

import pytest

import readerd
from readerd.testing import EasyidentSimulator, Em4100Card, HitagSCard, Wire
from tests.support.easyident import DUMPS, at_request
from tests.support.hubs import online
from tests.support.process import daemon
from tests.support.waiting import PATIENCE, expect, next_event, skip_to, until


async def test_a_reader_left_in_disorder_on_a_bad_line(tmp_path):
    wire = Wire()
    wire.echo, wire.split = True, 7
    async with EasyidentSimulator(wire, firmware="0319") as reader:
        reader.stored |= {"wordsel": "7", "dformat": "4", "pollm hitags": "1,4", "dtrigger": "20"}
        reader.receive(b"login,0,#02c4\rrd,0")
        async with daemon(tmp_path, {"door": reader.settings(mode="both")}) as run:
            await expect(run, "online")
            wire.inject(
                b"AT+GCAP\r\n\xff~" + DUMPS["hitags"] + b"make,1,hitagS,c9150478,#0000\r\nma"
            )
            reader.place(HitagSCard("01020304"))
            await expect(run, "arrived 01020304")
            await reader.unplug()
            await expect(run, "departed 01020304 reader_lost", "offline")
            await reader.plug()
            reader.logged_in = True
            await expect(run, "online", "arrived 01020304 resumed")
            reader.remove()
            await expect(run, "departed 01020304 reported")
            assert await run.stop() == 0
        assert list(reader.writes) == ["wordsel", "dformat", "pollm hitags", "dtrigger"]


async def test_a_daemon_that_ends_in_a_transaction_leaves_no_deaf_reader(tmp_path):
    async with EasyidentSimulator() as reader:
        readers = {"door": reader.settings(hold="1h")}
        reader.place(HitagSCard())
        for how, reason in [(signal.SIGKILL, ""), (signal.SIGTERM, " resumed")]:
            async with daemon(tmp_path, readers) as run:
                # On a loaded machine, starting Python can take longer than all the rest.
                await until(lambda run=run: "serving" in run.log, 2 * PATIENCE)
                await expect(run, *["departed C9150478 restart"] * bool(reason))
                await expect(run, "online", f"arrived C9150478{reason}")

                def end(run=run, how=how):
                    reader.wire.drop = 1
                    run.process.send_signal(how)

                at_request(reader, "rd", end)
                async with readerd.connect(tmp_path / "readerd.sock") as hub:
                    with pytest.raises(readerd.ReaderdError):
                        async with hub.reader("door").transaction() as card:
                            await card.read(5)
                await until(lambda run=run: run.process.returncode is not None)
            assert reader.logged_in == (how == signal.SIGKILL)


async def test_a_reader_behind_a_converter_is_set_up_in_one_attempt_when_its_power_is_back():
    requests = []
    async with EasyidentSimulator(Wire(tcp=True, timed=True)) as reader:
        reader.place(Em4100Card())
        async with online(reader) as (_, events):
            assert (await next_event(events)).kind == "arrived"
            reader.power_off()
            await skip_to(events, "offline")
            reader.on_request = requests.append
            reader.power_on()
            await expect(events, "online")
    assert sum(request.startswith(b"id,") for request in requests) == 1


async def test_a_listener_writes_nothing_and_says_once_which_setting_fits(tmp_path):
    async with EasyidentSimulator(interval=0.01) as reader:
        reader.stored |= {"dtrigger": "0", "lrc": "off"}
        async with daemon(
            tmp_path, {"door": reader.settings(listen_only=True, hold="200ms")}
        ) as run:
            await expect(run, "online")
            reader.place(Em4100Card())
            await until(lambda: "check_digit: false" in run.log)
            reader.remove()
            reader.wire.inject(b"\x8c010010F6E2\r\n\x89C9150478E\r\n")
            await expect(run, "arrived C9150478", "departed C9150478 timeout")
            assert await run.stop() == 0
        assert (run.log.count("check_digit: false"), reader.wire.received) == (1, b"")
