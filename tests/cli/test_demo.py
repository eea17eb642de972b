import re
import signal
import socket
from contextlib import ExitStack, suppress

import httpx

from tests.support.process import readerd, running
from tests.support.waiting import next_event, until

FAMILIES = {"balluff", "easyident", "keyboard", "osdp", "parsec", "pcsc", "schlegel", "serial"}


async def test_every_family_shows_a_tag_and_the_dashboard_finds_a_free_port():
    with ExitStack() as stack:
        with suppress(OSError):  # then it is taken already
            stack.enter_context(socket.create_server(("127.0.0.1", 8470)))
        async with running("demo", "--json") as demo:
            events = []
            while {event["reader"] for event in events if event["kind"] == "arrived"} != FAMILIES:
                events.append(await next_event(demo))
            address = (await until(lambda: re.search(r"http://127.0.0.1:\d+/", demo.log)))[0]
            assert ":8470/" not in address
            async with httpx.AsyncClient(trust_env=False) as client:
                status = (await client.get(f"{address}v1/readers")).json()
            assert {reader["name"] for reader in status["readers"]} == FAMILIES
            assert await demo.stop(signal.SIGINT) == 0
            kinds = [event["kind"] for event in events + [event async for event in demo]]
            assert kinds.count("arrived") == kinds.count("departed")


async def test_the_readable_view_ends_by_itself():
    result = await readerd("demo", "--seconds", "0.1")
    assert (result.status, result.out.split()[:4]) == (0, ["TIME", "READER", "EVENT", "DETAILS"])


async def test_names_a_refusal_and_a_switch_need_no_extra(tmp_path):
    hidden = ("aiohttp", "cryptography", "ndef", "paho", "prometheus_client", "pymodbus")
    (tmp_path / "sitecustomize.py").write_text(
        f"import sys\nsys.modules.update(dict.fromkeys({hidden}))\n"
    )
    async with running("demo", "--json", env={"PYTHONPATH": str(tmp_path)}) as demo:
        first, switched = {}, set()
        while set(first) != FAMILIES or switched != {"on", "off"}:
            event = await next_event(demo)
            if event["kind"] == "arrived":
                first.setdefault(event["reader"], event)
            elif event["type"] == "switch":
                switched.add(event["kind"])
        assert await demo.stop(signal.SIGINT) == 0
    assert "needs the extra" in demo.log
    assert {event["name"] for event in first.values()} == {"Day shift", "Pallet 1"}
    assert (first["osdp"]["access"], first["schlegel"]["denial"]) == ("granted", "not_allowed")
