"""The reader setting `read`: the card's data in its arrival."""

import asyncio
from contextlib import asynccontextmanager

import pytest

import readerd
from readerd import testing
from readerd.core.arrivals import pipeline
from readerd.drivers.type_a import TypeAAccess
from tests.support.hubs import online
from tests.support.rigs import FAMILIES, KEYS, STAFF, WRITABLE
from tests.support.waiting import brief, expect, next_event, skip_to, until

BLOCK_4 = {"address": 4, "encoding": "ascii"}


def with_text(card, text, offset=64):
    card.memory[offset : offset + len(text)] = text
    return card


def classic(number=0):
    return with_text(testing.ClassicCard(f"DB09746{number}"), b"order %d" % number)


@asynccontextmanager
async def schlegel(read=BLOCK_4, **settings):
    async with (
        testing.SchlegelSimulator() as simulator,
        online(simulator, keys=KEYS, read=read, **settings) as (hub, events),
    ):
        yield simulator, hub, events


async def data_of(card, read):
    async with schlegel(read) as (simulator, _, events):
        simulator.place(card)
        [arrival] = await expect(events, f"arrived {card.uid}")
        return arrival.data


@pytest.fixture
def slow_read(monkeypatch):
    """Holds each read of a Classic card until `release` is set."""
    read, began, release = TypeAAccess.read, asyncio.Event(), asyncio.Event()

    async def held(*arguments):
        began.set()
        await release.wait()
        return await read(*arguments)

    monkeypatch.setattr(TypeAAccess, "read", held)
    return began, release


@pytest.mark.parametrize(
    ("name", "mode"),
    [(name, {}) for name in WRITABLE]
    + [("schlegel", {"mode": mode}) for mode in ("poll", "both", "entry")]
    + [("em4150", {"mode": mode}) for mode in ("both", "entry")],
    ids=str,
)
async def test_each_arrival_has_its_own_cards_data_and_comes_once(name, mode):
    family = FAMILIES[name]
    read = {"address": family.address, "count": 8 // family.unit_size or 1, "encoding": "ascii"}
    async with (
        family.simulator() as simulator,
        online(simulator, read=read, **family.settings | mode) as (_, events),
    ):
        for number in (0, 1):
            text = b"order %d" % number
            card = with_text(family.card(number), text, family.address * family.unit_size)
            simulator.place(card)
            [arrival] = await expect(events, f"arrived {card.uid}")
            size = read["count"] * family.unit_size
            assert arrival.data == {
                "hex": text.ljust(size, b"\0").hex().upper(),
                "text": text.decode(),
            }
            assert (arrival.fresh, arrival.verified) == (True, None)
            simulator.remove()
            departure = await next_event(events)
            assert (departure.kind, departure.uid, departure.data) == ("departed", card.uid, None)


@pytest.mark.parametrize("simulator_class", [testing.SchlegelSimulator, testing.ParsecSimulator])
async def test_a_card_pulled_at_any_request_still_arrives_and_departs(simulator_class):
    async with (
        simulator_class() as simulator,
        online(simulator, read=BLOCK_4, hold="200ms") as (hub, events),
    ):
        for step in range(30):
            card, requests = with_text(testing.ClassicCard(f"DB0974{step:02X}"), b"order"), []

            def pull(request, requests=requests, step=step):
                # Polls before the arrival do not count.
                if hub._backend.reader_status("door").tags:
                    requests.append(request)
                    if len(requests) > step:
                        simulator.remove()

            simulator.on_request = pull
            simulator.place(card)
            [arrival] = await expect(events, f"arrived {card.uid}")
            simulator.remove()
            await expect(events, f"departed {card.uid} timeout")
            if "error" not in arrival.data:
                break
        assert step > 0
        assert arrival.data["text"] == "order"


async def test_a_swapped_card_does_not_give_its_data_to_the_first():
    async with schlegel() as (simulator, _, events):
        first, second = classic(0), classic(1)

        def swap(_):
            simulator.on_request = None
            simulator.remove()
            simulator.place(second)

        simulator.place(first)
        simulator.on_request = swap
        arrivals = []
        while len(arrivals) < 2:
            if (event := await next_event(events)).kind == "arrived":
                arrivals.append(event)
        assert [one.uid for one in arrivals] == [first.uid, second.uid]
        assert list(arrivals[0].data) == ["error"]
        assert arrivals[1].data["text"] == "order 1"


async def test_a_key_is_taken_by_its_name():
    card = classic()
    card.memory[7 * 16 : 7 * 16 + 6] = bytes.fromhex(STAFF)
    assert (await data_of(card, BLOCK_4 | {"key": "staff"}))["text"] == "order 0"
    assert STAFF not in (await data_of(card, BLOCK_4 | {"key": "master"}))["error"]


@pytest.mark.parametrize(
    ("card", "read", "cause"),
    [
        (classic(), {"address": 4, "count": 4}, "block 7 must not go into an event"),
        (classic(), {"address": 4, "count": 65}, "at most 1024 bytes"),
        (classic(), {"address": 64}, "past the end"),
        (classic(), {"address": 4, "key": "door"}, "does not have the size"),
        (testing.UltralightCard(), {"address": 2}, "page 2 must not go into an event"),
    ],
)
async def test_what_cannot_be_read_is_an_error_in_the_event(card, read, cause):
    assert cause in (await data_of(card, read))["error"]


async def test_text_keeps_the_zero_byte_of_its_last_character():
    card = with_text(testing.ClassicCard(), "Tür".encode("utf-16-le"))
    assert (await data_of(card, {"address": 4, "encoding": "utf-16-le"}))["text"] == "Tür"


async def test_text_that_is_no_valid_unicode_does_not_lose_the_arrival():
    card = with_text(testing.ClassicCard(), b"a+2AA-")
    assert (await data_of(card, {"address": 4, "encoding": "utf-7"}))["text"] == "a\ufffd"


async def test_ndef_records():
    card = testing.UltralightCard()
    async with schlegel(None) as (simulator, hub, events):
        simulator.place(card)
        await expect(events, f"arrived {card.uid}")
        async with hub.reader("door").transaction() as selected:
            await selected.write_ndef(url="https://example.com/7")
    [record] = (await data_of(card, "ndef"))["records"]
    assert (record["type"], record["url"]) == ("urn:nfc:wkt:U", "https://example.com/7")


async def test_the_wait_is_bounded_and_counts_towards_the_age(slow_read, monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_WAIT", 0.5)
    async with schlegel() as (simulator, hub, events), hub.subscribe(max_age=0.4) as recent:
        card = simulator.place(classic())
        [arrival] = await expect(events, f"arrived {card.uid}")
        assert arrival.data == {"error": "the card was not read within 0.5 s"}
        simulator.remove()
        await expect(events, f"departed {card.uid} timeout")
        assert brief(await next_event(recent)) == f"departed {card.uid} timeout"


async def test_a_slow_card_holds_up_no_other_reader(slow_read):
    began, release = slow_read
    async with testing.SchlegelSimulator() as slow, testing.SchlegelSimulator() as other:
        readers = {"slow": slow.settings(read=BLOCK_4), "other": other.settings()}
        async with readerd.start({"readers": readers}) as hub, hub.subscribe() as events:
            await expect(events, "online", "online")
            slow.place(classic(0))
            await began.wait()
            other.place(classic(1))
            await expect(events, "arrived DB097461")
            release.set()
            [arrival] = await expect(events, "arrived DB097460")
            assert arrival.data["text"] == "order 0"


async def test_a_stop_publishes_the_waiting_arrival_before_its_departure(slow_read):
    async with schlegel() as (simulator, hub, events):
        card = simulator.place(classic())
        await slow_read[0].wait()
        await hub._backend.stop_readers()
        arrival, _ = await expect(events, f"arrived {card.uid}", f"departed {card.uid} shutdown")
        assert arrival.data == {"error": "the reader was stopped"}
        slow_read[1].set()


async def test_a_resumed_card_is_read_anew():
    async with schlegel() as (simulator, _, events):
        card = simulator.place(classic())
        await expect(events, f"arrived {card.uid}")
        await simulator.unplug()
        await skip_to(events, "offline")
        with_text(card, b"changed")
        await simulator.plug()
        _, arrival = await expect(events, "online", f"arrived {card.uid} resumed")
        assert arrival.data["text"] == "changed"


async def test_busy_callers_do_not_starve_an_arrival():
    async def keep_calling(reader):
        while True:
            await reader.call("led", colour="green")

    async with schlegel() as (simulator, hub, events):
        callers = [asyncio.create_task(keep_calling(hub.reader("door"))) for _ in range(200)]
        await asyncio.sleep(0)
        served = []
        simulator.on_request = served.append
        card = simulator.place(classic())
        await until(lambda: hub._backend.reader_status("door").tags)
        served.clear()
        [arrival] = await expect(events, f"arrived {card.uid}")
        assert arrival.data["text"] == "order 0"
        assert len(served) < 100
        assert not any(caller.done() for caller in callers)
        for caller in callers:
            caller.cancel()
        await asyncio.wait(callers)


async def test_waiting_events_are_bounded_and_none_is_lost(slow_read, monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_WAIT", 3600)
    async with schlegel() as (simulator, hub, events):
        card = simulator.place(classic())
        await slow_read[0].wait()
        host = hub._backend.supervisor("door").driver.host
        for number in range(pipeline.MAX_WAITING - 1):
            host.tamper(number % 2 == 0)
        tampers = [*["tampered", "intact"] * 127, "tampered"]
        arrival, *_ = await expect(events, f"arrived {card.uid}", *tampers)
        assert arrival.data == {"error": "too many events waited for this card to be read"}
        slow_read[1].set()


async def test_a_tag_that_departs_while_a_caller_has_the_reader_is_not_read_later():
    async with schlegel(mode="both") as (simulator, hub, events):
        first = simulator.place(classic(0))
        await expect(events, f"arrived {first.uid}")
        host = hub._backend.supervisor("door").driver.host
        async with hub.reader("door").transaction():
            host.announced(readerd.Tag("DB097461", "iso14443a"))
            host.left("DB097461")
            while (event := await next_event(events)).uid == first.uid:
                pass
        assert event.data == {"error": "the card left before it could be read"}
        await expect(events, "departed DB097461 reported")
