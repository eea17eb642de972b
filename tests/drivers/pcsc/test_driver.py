"""Presence, settings and lights, on the simulator."""

import asyncio
import threading
import time

import pytest

import readerd
from readerd import testing
from readerd.config.load import load_config
from readerd.drivers.pcsc import driver, link, statuses, watcher
from readerd.drivers.pcsc.context import Slot
from readerd.drivers.pcsc.settings import find_reader
from readerd.drivers.pcsc.watcher import Sighting, Watcher
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, until

h = bytes.fromhex
DUAL = "ACS ACR1252 Dual Reader [ACR1252 Dual Reader {}] 0{} 00"
NAMES = [DUAL.format("SAM", 0), DUAL.format("PICC", 1), "ACS ACR122U PICC Interface 02 00"]


@pytest.fixture
async def reader():
    async with testing.PcscSimulator() as reader:
        yield reader


async def test_the_counter_shows_a_swap_and_a_second_tap(reader):
    async with online(reader) as (_, events):
        first = reader.place(testing.ClassicCard())
        await expect(events, f"arrived {first.uid}")
        for before, card in [(first, first), (first, testing.Iso15693Card())]:
            reader.remove()
            reader.place(card)
            _, arrival = await expect(
                events, f"departed {before.uid} reported", f"arrived {card.uid}"
            )
            assert arrival.fresh


async def test_a_card_that_is_swapped_in_during_the_read_arrives_once_as_itself(reader):
    second = testing.UltralightCard()
    answer = reader._answer

    async def swap_before_connecting(client, request):
        if request == ["connect"] and second not in reader.cards:
            reader.remove()
            reader.place(second)
        return await answer(client, request)

    reader._answer = swap_before_connecting
    async with online(reader) as (_, events):
        reader.place(testing.ClassicCard())
        (arrival,) = await expect(events, f"arrived {second.uid}")
        assert arrival.product == "mifare_ultralight"
        reader.remove()
        await expect(events, f"departed {second.uid} reported")


async def test_a_reader_that_shows_as_empty_before_it_vanishes(reader, monkeypatch):
    monkeypatch.setattr(watcher, "_SETTLING_TIME", 30)
    waits, answer = [], reader._answer
    reader._answer = lambda client, request: waits.append(request) or answer(client, request)
    async with online(reader) as (_, events):
        card = reader.place(testing.ClassicCard())
        await expect(events, f"arrived {card.uid}")
        reader.remove()
        await until(lambda: any(one[:2] == ["wait", reader._state] for one in waits))
        await reader.unplug()
        _, offline = await expect(events, f"departed {card.uid} reader_lost", "offline")
        assert "unplugged" in offline.reason


async def test_a_card_without_a_uid_is_asked_five_times_and_is_no_tag(reader):
    requests = []
    reader.on_request = requests.append
    async with online(reader) as (hub, events):
        reader.make_noise(h("3B 02 14 50"))

        async def is_counted():
            return (await status_of(hub)).bad_frames

        await until(is_counted)
        assert requests == [h("FF CA 00 00 00")] * 5
        card = reader.place(testing.ClassicCard())
        await expect(events, f"arrived {card.uid}")


async def test_a_card_that_another_program_holds_is_not_taken_for_absent(reader):
    refusals, answer = [], reader._answer

    async def refuse(client, request):
        if request == ["connect"] and len(refusals) < 15:  # longer than the time to verify
            refusals.append(request)
            raise statuses.error_for(0x8010000B)
        return await answer(client, request)

    async with online(reader) as (_, events):
        card = reader.place(testing.ClassicCard())
        await expect(events, f"arrived {card.uid}")
        await reader.unplug()
        await expect(events, f"departed {card.uid} reader_lost", "offline")
        reader._answer = refuse
        await reader.plug()
        await expect(events, "online", f"arrived {card.uid} resumed")


async def test_a_tap_while_the_event_loop_is_blocked_is_kept_with_its_delay():
    loop, reader = asyncio.new_event_loop(), testing.PcscSimulator()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    card, asked = testing.ClassicCard(), threading.Event()
    reader.on_request = lambda _: asked.set()
    try:
        asyncio.run_coroutine_threadsafe(reader.__aenter__(), loop).result()
        async with online(reader) as (_, events):
            loop.call_soon_threadsafe(reader.place, card)
            assert asked.wait(30)
            loop.call_soon_threadsafe(reader.remove)
            time.sleep(1.5)
            arrival, _ = await expect(
                events, f"arrived {card.uid}", f"departed {card.uid} reported"
            )
            assert arrival.delay >= 1.5
    finally:
        asyncio.run_coroutine_threadsafe(reader.__aexit__(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def test_a_tap_whose_read_stalled_in_pcscd_has_a_delay(reader):
    answer = reader._answer

    async def freeze_after_the_read(client, request):
        if request[0] == "disconnect":
            reader.remove()
            await asyncio.sleep(1.1)
        return await answer(client, request)

    reader._answer = freeze_after_the_read
    async with online(reader) as (_, events):
        card = reader.place(testing.ClassicCard())
        arrival, _ = await expect(events, f"arrived {card.uid}", f"departed {card.uid} reported")
        assert arrival.delay >= 1.1


async def test_sightings_that_wait_for_the_event_loop_are_bounded(reader, monkeypatch):
    made, full, taken = [], threading.Event(), []

    def flood(_):
        for number in range(1000):
            made.append(number)
            if number == link.MAX_WAITING_SIGHTINGS:
                full.set()
            yield Sighting(False)

    monkeypatch.setattr(Watcher, "sightings", flood)
    own = link.PcscLink(reader.port)
    await own.open()
    own.watch(taken.append)
    assert full.wait(30)
    time.sleep(0.05)
    assert len(made) == 257
    await until(lambda: len(taken) == 1000)
    await own.close()


def test_a_pcscd_that_does_not_count_still_shows_a_departure():
    assert Slot(0x12, b"").moves_since(Slot(0x22, b"")) == 1


async def test_lights_show_each_meaning_and_go_off(reader, monkeypatch):
    requests = []
    reader.on_request = requests.append
    async with online(reader) as (hub, events):
        await hub.reader("door").signal("identify")
        assert reader.lights == {"red", "green"}
        card = reader.place(testing.ClassicCard())
        await expect(events, f"arrived {card.uid}")
        await hub.reader("door").signal("refused")
        assert reader.lights == {"red"}
        monkeypatch.setitem(driver._SIGNAL_TIMES, "ok", 0.01)
        await hub.reader("door").signal("ok")
        await until(lambda: not reader.lights)
    assert h("FF 00 40 0E 04 00 00 00 00") in requests  # as in nfcpy's tests


async def test_another_makers_reader_gets_no_command_of_acs():
    async with (
        testing.PcscSimulator("HID OMNIKEY 5022 00 00") as reader,
        online(reader) as (hub, _),
    ):
        with pytest.raises(readerd.UnsupportedError):
            await hub.reader("door").signal("ok")


def test_a_port_is_a_part_of_one_name():
    assert find_reader("pcsc://acr1252", NAMES) == NAMES[1]
    assert find_reader("pcsc://Reader SAM", NAMES) == NAMES[0]
    for port, names, cause in [
        ("pcsc://ACS", NAMES, "several readers.*ACR122U"),
        ("pcsc://Omnikey", NAMES, "no reader has 'Omnikey'.*ACR122U"),
        ("pcsc://ACS", [], "plug it in"),
    ]:
        with pytest.raises(readerd.OfflineError, match=cause):
            find_reader(port, names)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"port": "/dev/ttyUSB0"}, "expected pcsc://NAME"),
        ({"port": "pcsc:// "}, "expected pcsc://NAME"),
        ({"listen_only": True}, "has to be asked"),
        ({"confirmations": 2}, "only once"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(readerd.ConfigError, match=cause):
        load_config({"readers": {"desk": {"driver": "pcsc", "port": "pcsc://ACR", **settings}}})


async def test_a_missing_library_is_the_reason(monkeypatch):
    monkeypatch.setattr("readerd.drivers.pcsc.libpcsclite.LIBRARY", "libnone.so.1")
    config = {"readers": {"desk": {"driver": "pcsc", "port": "pcsc://ACR"}}}
    async with readerd.start(config) as hub, hub.subscribe(since=0) as events:
        (event,) = await expect(events, "offline")
        assert event.reason == "libnone.so.1 is missing; install pcscd"
