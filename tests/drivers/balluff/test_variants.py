"""Processors and gateways that differ from the simulator where the manual leaves room."""

import pytest

import readerd
from readerd.links.image_modbus import ModbusLink
from readerd.testing.balluff import BalluffProcessor, BalluffSimulator
from readerd.testing.balluff.head import Head, _Failed
from tests.support.balluff import GR, UID, filled_tag, head_on, record_jobs, with_tag
from tests.support.waiting import expect, until


@pytest.mark.parametrize("code", [0x02, 0x06, 0x07])
async def test_the_size_is_found_whatever_a_read_past_the_end_is_called(monkeypatch, code):
    await_tag = Head._await_tag

    def with_other_code(*arguments):
        try:
            yield from await_tag(*arguments)
        except _Failed:
            raise _Failed(code) from None

    monkeypatch.setattr(Head, "_await_tag", with_other_code)
    tag = filled_tag(128)
    async with with_tag(head_on(), tag) as (reader, _, _), reader.transaction() as card:
        assert await card.read(120, 8) == tag.memory[120:]
        with pytest.raises(readerd.UsageError, match="past the end"):
            await card.read(128)


async def test_a_gateway_that_does_not_show_its_outputs(monkeypatch):
    async def refuse(link, window):
        raise readerd.OfflineError("it does not support the function (Modbus exception 1)")

    monkeypatch.setattr(ModbusLink, "read_outputs", refuse)
    async with with_tag(head_on()) as (reader, _, tag):
        assert await reader.call("read", address=10, count=20) == tag.memory[10:30]


@pytest.mark.parametrize("page_size", [32, 64])
async def test_a_head_at_rest_is_not_reset_when_it_comes_back(page_size):
    # If a reset cleared BB for both heads, each would take the other offline for ever.
    head, written = head_on(page_size=page_size), []
    async with with_tag(head) as (_, events, _tag):
        head.on_request = written.append
        head.set_fault()
        await expect(events, f"departed {UID} reader_lost", "offline")
        head.set_fault(False)
        await expect(events, "online", f"arrived {UID} resumed")
    assert not any(outputs[0] & GR for outputs in written)


async def test_one_head_cannot_spoil_the_others_programs():
    processor = BalluffProcessor(modbus=True)
    own = {"order": {"number": 1, "records": ["10:2"]}}
    shared = {"lot": {"number": 3, "records": ["30:2"]}}
    async with BalluffSimulator(processor) as one, BalluffSimulator(processor, head=2) as two:
        readers = {"one": one.settings(programs=own | shared), "two": two.settings(programs=shared)}
        one.place(filled_tag()), two.place(filled_tag())
        async with readerd.start({"readers": readers}) as hub:

            async def are_online():
                return all(reader.state == "online" for reader in (await hub.status()).readers)

            await until(are_online)
            first, second = hub.reader("one"), hub.reader("two")
            with pytest.raises(readerd.UsageError, match="other records"):
                await second.call("store_program", program=1, records="100:2")
            await first.call("store_program", program=2, records="20:4")
            await second.call("store_program", program=2, records="200:2")
            with pytest.raises(readerd.UsageError, match="unknown"):
                await first.call("read_program", program=2)
            jobs = record_jobs(one)
            for reader in (first, second, first):
                await reader.call("read_program", program="lot")
            assert [job[:2] for job in jobs] == ["06", "21", "21"]
