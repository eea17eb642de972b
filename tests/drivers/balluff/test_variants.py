"""Processors and gateways that differ from the simulator where the manual leaves room."""

import pytest
from structlog.testing import capture_logs

import readerd
from readerd.links.image_modbus import ModbusLink
from readerd.testing.balluff import BalluffProcessor, BalluffSimulator, BisCTag
from readerd.testing.balluff.head import Firmware, Head, _Failed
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


class Wrapping(bytearray):
    """A tag's memory that takes any address, modulo its length."""

    def __getitem__(self, at):
        return super().__getitem__(at if isinstance(at, slice) else at % len(self))

    def __setitem__(self, at, value):
        super().__setitem__(at if isinstance(at, slice) else at % len(self), value)


@pytest.mark.parametrize("make", [filled_tag, lambda size: BisCTag(size=size)])
@pytest.mark.parametrize("size", [128, 511, 512, 2047])
async def test_a_write_never_wraps_around_to_the_start_of_a_tag(monkeypatch, size, make):
    monkeypatch.setattr(Firmware, "usable", lambda firmware, tag: 8192)
    tag = make(size)
    tag.memory = Wrapping(tag.memory)
    async with with_tag(head_on(), tag) as (reader, _, _), reader.transaction() as card:
        await card.write(size - 2, b"ok")
        before = bytes(tag.memory)
        for address in (size - 1, size, 8000):
            with pytest.raises(readerd.UsageError, match="set tag_size") as caught:
                await card.write(address, b"\0\0")
            assert (caught.value.outcome, tag.memory) == ("not_written", before)


@pytest.mark.parametrize("content", [bytes(8192), bytes(range(128)) * 64], ids=["blank", "repeats"])
async def test_a_large_tag_is_not_taken_for_one_that_wraps(content):
    tag = BisCTag(size=8192)
    tag.memory[:] = content
    async with with_tag(head_on(), tag) as (reader, _, _), reader.transaction() as card:
        await card.write(4095, b"ab")
    assert tag.memory == content[:4095] + b"ab" + content[4097:]


async def test_commands_do_not_write_past_a_configured_size():
    head, programs = head_on(), {"far": {"number": 1, "records": ["510:2"]}}
    async with with_tag(head, tag_size=511, programs=programs) as (reader, _, tag):
        before = bytes(tag.memory)
        for name, parameters in [
            ("write", {"address": 510, "data": b"ab"}),
            ("copy", {"address": 510, "count": 2}),
            ("write_program", {"program": "far", "data": b"ab"}),
        ]:
            with pytest.raises(readerd.UsageError, match="byte 511 is past the end") as caught:
                await reader.call(name, **parameters)
            assert (caught.value.outcome, tag.memory) == ("not_written", before)


@pytest.mark.parametrize("length", [25, 27])
async def test_short_data_for_an_unknown_program_changes_no_other_byte(length):
    head = head_on()
    head._head._firmware.programs[1] = bytes.fromhex("6400 1B00 FFFF FFFF")  # 27 bytes from 100 on
    async with with_tag(head) as (reader, _, tag):
        expected = tag.memory[:100] + b"x" * length + tag.memory[100 + length :]
        await reader.call("write_program", program=1, data=b"x" * length)
    assert tag.memory == expected


@pytest.mark.parametrize("settings", [{"tag_size": 2048}, {"tag_size": 2048, "page_size": 32}, {}])
async def test_the_page_size_follows_the_tags_size(settings):
    head, written = head_on(crc=True, buffer_size=128), []
    async with with_tag(head, filled_tag(2048), **settings) as (reader, _, _):
        head.on_request = written.append
        await reader.call("initialise_crc", force=True, **({} if settings else {"tag_size": 2048}))
        assert written[0][0] & 0x80 and written[0][1:6] == bytes.fromhex("12 0000 C007")
        await reader.call("read", address=0, count=1)
        assert bool(written[-1][0] & 0x80) == bool(settings)


async def test_inputs_that_are_not_understood_are_logged_once_with_their_bytes(tmp_path):
    (tmp_path / "image").write_bytes(bytes.fromhex("50 81 4C 41 00 00 81 01") + bytes(24))
    reader = {"driver": "balluff", "port": f"image://{tmp_path}/image", "timeout": "10ms"}
    with capture_logs() as logs:
        async with readerd.start({"readers": {"door": reader}}) as hub:

            async def has_tried_again():
                return (await hub.status()).readers[0].bad_frames > 15

            await until(has_tried_again)
    assert [log["bytes"] for log in logs if "bytes" in log] == ["50 81 4C 41 00 00 81 01"]
