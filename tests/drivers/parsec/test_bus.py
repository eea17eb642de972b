"""Several readers on one port."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from time import monotonic

import pytest
import yaml

import readerd
from readerd.config.load import load_config
from readerd.drivers.parsec import bus as bus_module
from readerd.drivers.parsec.codec import ParsecCodec, encode
from readerd.links.stream import StreamLink
from readerd.testing import ClassicCard
from tests.support.parsec import ACTIVATE_A, bus, bus_settings, hub_for, once, polls, states
from tests.support.waiting import expect, until

h = bytes.fromhex


def requests_on(wire):
    return ParsecCodec().feed(bytes(wire.received))


@pytest.mark.parametrize(
    ("one", "other", "cause"),
    [
        ({"address": 1}, {}, "since all answer 0"),
        ({"address": 1}, {"address": 1}, "both have the address 1"),
        ({"address": 1, "baud": 9600}, {"address": 2, "baud": 19200}, "one speed"),
        ({"address": 1}, {"address": 2, "rs485": True}, "same rs485"),
        ({"address": 1}, {"address": 2, "listen_only": True}, "same listen_only"),
        ({"address": 1}, {"address": 255}, "address"),
    ],
)
def test_readers_that_cannot_share_a_bus(one, other, cause):
    common = {"driver": "parsec", "port": "/dev/ttyUSB1"}
    with pytest.raises(readerd.ConfigError, match=cause):
        load_config({"readers": {"a": common | one, "b": common | other}})


@pytest.mark.parametrize("baud", [9600, 115200])
async def test_readers_of_either_crc_share_a_bus_and_address_0_is_never_used(baud):
    options = [{"baud": baud, "crc": crc} for crc in ("without_stx", "with_stx", "without_stx")]
    async with bus(*options) as readers, hub_for(bus_settings(readers)) as (_, events):
        assert set((await states(events, 3)).values()) == {"online"}
        for reader in readers:
            card = reader.place(reader.sample_card(reader.address))
            (event,) = await expect(events, f"arrived {card.uid}")
            assert event.reader == f"r{reader.address}"
        assert {frame.target for frame in requests_on(readers[0].wire)} == {1, 2, 3}


async def test_a_long_transaction_leaves_the_neighbours_their_turns():
    async with bus({}, {}, {}) as readers:
        wire = readers[0].wire
        async with hub_for(bus_settings(readers, interval="1ms")) as (hub, events):
            await states(events, 3)
            readers[0].place(ClassicCard())
            async with hub.reader("r1").transaction() as card:
                wire.delay = 0.003  # longer than the interval, so all three always wait
                wire.received.clear()
                await card.read(0, 32)
                turns = Counter(frame.target for frame in requests_on(wire))
    assert turns[1] >= 40
    assert min(turns[2], turns[3]) >= turns[1] / 3


async def test_dead_addresses_take_rare_turns_at_the_speed_of_the_bus(monkeypatch):
    monkeypatch.setattr(bus_module, "RETRY_PAUSE", 0.4)
    async with bus({}, {}, {}) as (live, *dead):
        for reader in dead:
            reader.power_off()
        live.place(ClassicCard())
        async with hub_for(bus_settings([live, *dead])) as (hub, events):
            kinds = await states(events, 4)
            assert kinds == {"r1": "arrived", "r2": "offline", "r3": "offline"}
            speeds, tries, request = [], [], StreamLink.request

            async def watched(link, data, *arguments, **options):
                speeds.append(link.baud)
                if data[1] != 1:
                    tries.append((monotonic(), data[1]))
                return await request(link, data, *arguments, **options)

            monkeypatch.setattr(StreamLink, "request", watched)
            await until(lambda: len(tries) >= 4)
            assert set(speeds) == {9600}
            assert {address for _, address in tries} == {2, 3}
            assert all(later - first >= 0.4 for (first, _), (later, _) in pairwise(tries))
            status = (await hub.status()).readers
            assert "the reader with address 2 does not answer at 9600 baud" in status[1].reason
            dead[0].crc = "without_stx"
            dead[0].power_on()
            assert await states(events, 1) == {"r2": "online"}  # and r1's tag never left


async def test_a_neighbours_late_reply_is_not_this_readers_tag():
    async with bus({}, {}) as (one, two), hub_for(bus_settings([one, two])) as (_, events):
        await states(events, 2)
        late = [encode(0, h("0400 08 66666666"), "with_stx", source=source) for source in (0, 2)]
        once(one, ACTIVATE_A, lambda: one.wire.inject(b"".join(late)))
        await until(lambda: one.on_request is None)
        await polls(one)
        one.place(ClassicCard())
        await expect(events, "arrived DB09746D")


async def test_commands_that_would_cut_off_a_neighbour_are_refused():
    async with bus({"baud": 19200}, {"baud": 19200}) as readers:
        async with hub_for(bus_settings(readers, baud=19200)) as (hub, events):
            await states(events, 2)
            first = hub.reader("r1")
            with pytest.raises(readerd.UsageError, match="would be cut off"):
                await first.call("config", baud=38400)
            for address in (0, 2):
                with pytest.raises(readerd.UsageError, match=f"answer address {address}"):
                    await first.call("config2", address=address)
            with pytest.raises(readerd.GuardError, match="factory speed"):
                await first.call("soft_reset")
            assert "address: 5" in await first.call("config2", address=5)
            readers[0].place(ClassicCard())
            await expect(events, "arrived DB09746D")
        assert [(one.address, one.baud) for one in readers] == [(5, 19200), (2, 19200)]


async def test_a_bus_that_lost_its_speed_runs_at_the_factory_speed():
    async with bus({}, {}) as readers, hub_for(bus_settings(readers, baud=19200)) as (_, events):
        assert await states(events, 2) == {"r1": "online", "r2": "online"}
        assert [reader.baud for reader in readers] == [9600, 9600]


def test_the_examples_on_the_readers_page_load():
    page = Path(__file__).parents[3].joinpath("docs/readers/parsec.md").read_text()
    configs = [
        load_config(yaml.safe_load(text)) for text in re.findall(r"(?s)```yaml(.*?)```", page)
    ]
    assert [[one.address for one in config.readers.values()] for config in configs] == [[0], [1, 2]]


async def test_a_bus_that_is_plugged_in_while_it_is_being_opened_serves_both_readers(monkeypatch):
    """Its name is a link, as in /dev/serial/by-id, and leads to the device only from then on."""
    async with bus({}, {}) as readers:
        wire, open_link = readers[0].wire, StreamLink.open

        async def plug_and_open(*arguments, **options):
            await wire.plug()
            return await open_link(*arguments, **options)

        await wire.unplug()
        monkeypatch.setattr(StreamLink, "open", plug_and_open)
        async with hub_for(bus_settings(readers)) as (_, events):
            latest = {}
            while latest != {"r1": "online", "r2": "online"}:
                latest |= await states(events, 1)


@pytest.mark.parametrize(
    ("listen_only", "unused"), [(False, {"hold"}), (True, {"interval", "power"})]
)
def test_settings_without_effect_are_named(listen_only, unused):
    reader = {"driver": "parsec", "port": "/dev/ttyUSB1", "listen_only": listen_only}
    assert set(load_config({"readers": {"a": reader}}).readers["a"].ineffective()) == unused
