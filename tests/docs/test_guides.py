"""Each guide, from its first command to its result, on the real process and simulated readers."""

import asyncio
import csv
import re

from standardwebhooks import Webhook

from readerd.testing import (
    BalluffProcessor,
    BalluffSimulator,
    ClassicCard,
    EasyidentSimulator,
    SchlegelSimulator,
)
from tests.docs.guide import Guide
from tests.support.endpoint import endpoint
from tests.support.relays import STAFF, VISITOR, Coils, targets
from tests.support.waiting import until

PORT = "/dev/ttyUSB0"
# The guides' "wait 3 s". No event shows the end of `debounce`, or that an absence is confirmed.
AWAY = 3


async def test_door(tmp_path):
    on = "/relay/0?turn=on&timer=4"
    async with (
        endpoint() as relay,
        SchlegelSimulator() as reader,
        Guide("door", tmp_path, {PORT: reader.port, "http://relay.example": relay.url}) as guide,
    ):
        assert "driver: schlegel" in await guide.run()
        guide.write("yaml")
        await guide.run()
        await guide.run()
        assert targets(relay).count(on) == 1

        await guide.add_tag(reader, ClassicCard(STAFF))
        assert (await guide.tap(reader, ClassicCard(VISITOR)))["access"] == "denied"
        await asyncio.sleep(AWAY)
        assert targets(relay).count(on) == 1
        await guide.tap(reader, ClassicCard(STAFF))
        await until(lambda: targets(relay).count(on) == 2)
        assert re.search("Anna.*granted", await guide.run())

        await guide.run()
        await guide.until_listed(0)
        assert (await guide.tap(reader, ClassicCard(STAFF)))["access"] == "denied"


async def test_machine_log_in(tmp_path):
    async with Coils() as coils, EasyidentSimulator() as reader:
        addresses = {PORT: reader.port, "modbus://io.example:502": coils.port}
        async with Guide("machine-log-in", tmp_path, addresses) as guide:
            assert "driver: easyident" in await guide.run()
            guide.write("yaml")
            await guide.run()
            await guide.add_tag(reader, tag := reader.sample_card())
            await asyncio.sleep(AWAY)
            assert coils.writes == [(0, False)]

            reader.place(tag)
            await guide.event("on")
            assert coils.writes[1:] == [(0, True)]
            reader.remove()
            assert (await guide.event("off"))["reason"] == "departed"
            assert coils.writes[2:] == [(0, False)]
            assert re.search("departed.*Ben", await guide.run())


async def test_time_clock(tmp_path):
    async with endpoint() as payroll, SchlegelSimulator() as reader:
        addresses = {PORT: reader.port, "https://hr.example": payroll.url}
        async with Guide("time-clock", tmp_path, addresses) as guide:
            assert "driver: schlegel" in await guide.run()
            guide.write("yaml")
            await guide.run()
            guide.write("csv")
            await guide.run()
            await guide.tap(reader, ClassicCard(VISITOR))
            assert VISITOR in await guide.run()

            await guide.tap(reader, ClassicCard(STAFF))
            request = (await payroll.received(2))[1]
            receiver = Webhook((tmp_path / "payroll.secret").read_text().strip())
            assert guide.shown_fields() <= receiver.verify(request.body, request.headers).items()

            payroll.answer = 503
            await guide.tap(reader, ClassicCard("1A2B3C4D"))
            await payroll.received(4)  # a second attempt, so the first has failed
            assert re.search("payroll.*failing", await guide.run())
            rows = csv.DictReader((await guide.run()).splitlines())
            assert [row["name"] for row in rows] == ["Anna Müller", "Ben Okafor"]


async def test_pallets(tmp_path):
    async with endpoint() as control, BalluffSimulator(BalluffProcessor(modbus=True)) as head:
        addresses = {"modbus://plc.example:502": head.port, "https://mes.example": control.url}
        async with Guide("pallets", tmp_path, addresses) as guide:
            guide.write("yaml")
            await guide.run()
            pallet = head.place(head.sample_card())
            await guide.event("arrived")
            assert re.search(f"online.*{pallet.uid}", await guide.run())

            guide.write("yaml")
            await guide.run()
            await guide.run()
            head.remove()
            await guide.event("departed")
            await guide.tap(head, pallet)

            def events():
                return [one.json for one in control.requests if one.json["uid"] == pallet.uid]

            await until(lambda: len(events()) == 2)
            arrival, departure = events()
            assert guide.shown_fields() <= arrival.items()
            assert departure["kind"] == "departed"
