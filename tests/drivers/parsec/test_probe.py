import pytest

from readerd.drivers.inspection import Found, Identity
from readerd.drivers.parsec.probe import ParsecProbe
from readerd.testing import ParsecSimulator, SchlegelSimulator
from tests.support.parsec import GET_INFO, bus, recorded
from tests.support.waiting import until

h = bytes.fromhex
probe = ParsecProbe()


@pytest.mark.parametrize("baud", probe.speeds)
async def test_a_reader_is_found_at_each_speed_with_get_info_alone(baud):
    async with ParsecSimulator(baud=baud, crc="without_stx", answers_bad_crc=True) as reader:
        reader.wire.echo = True
        with recorded(reader) as requests:
            found = await until(lambda: probe.ask(reader.port, baud))
    model = "PR-P03E" if baud == 9600 else "PR-P08"
    assert found == Found(Identity(model, "4.4"), {"crc": "without_stx"})
    assert {request[4] for request in requests} == {GET_INFO}


async def test_a_lone_reader_tells_its_address_despite_half_a_request():
    async with ParsecSimulator(address=77) as reader:
        reader.receive(h("02 00 00 00 22 F0"))
        found = await until(lambda: probe.ask(reader.port, 9600))
        assert found == Found(Identity("PR-P05.R", "4.4"), {"address": 77, "crc": "with_stx"})
        assert await probe.ask(reader.port, 115200) is None


async def test_on_a_bus_only_an_address_that_is_asked_for_is_found():
    async with bus({}, {}) as (one, _):
        assert await probe.ask(one.port, 9600) is None
        assert await probe.ask(one.port, 9600, 3) is None
        assert (await until(lambda: probe.ask(one.port, 9600, 2))).settings["address"] == 2


async def test_an_echo_from_another_familys_port_is_no_reader():
    async with SchlegelSimulator() as reader:
        reader.wire.echo = True
        assert await probe.ask(reader.port, 115200) is None


def test_only_replies_are_recognised():
    assert probe.recognises(b"AT\r" + h("02 00 00 00 01 00 AA 03"))
    assert not probe.recognises(h("02 00 00 00 3F 00 5B 03  50 00 00 23 73"))
