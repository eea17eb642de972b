"""config/pallets.yaml, on the real process."""

from pathlib import Path

import yaml

from readerd.testing import BalluffProcessor, BalluffSimulator
from tests.support.endpoint import endpoint
from tests.support.process import daemon
from tests.support.waiting import expect

EXAMPLE = Path(__file__).parents[3] / "config" / "pallets.yaml"


async def test_the_order_number_reaches_the_line_control(tmp_path):
    config = yaml.safe_load(EXAMPLE.read_text())
    async with BalluffSimulator(BalluffProcessor(modbus=True)) as head, endpoint() as control:
        config["readers"]["pallet"]["port"] = head.port
        config["webhooks"]["line-control"]["url"] = control.url
        async with daemon(tmp_path, **config) as run:
            await expect(run, "online")
            pallet = head.sample_card()
            pallet.memory[8:28] = b"ORDER-4711".ljust(20, b"\0")
            head.place(pallet)
            await control.received(1)
            head.remove()
            arrival, departure = (request.json for request in await control.received(2))
    assert (arrival["uid"], arrival["data"]["text"]) == (pallet.uid, "ORDER-4711")
    assert (departure["kind"], departure["uid"]) == ("departed", pallet.uid)
