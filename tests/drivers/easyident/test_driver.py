import asyncio
from contextlib import asynccontextmanager

import pytest
from structlog.testing import capture_logs

import readerd
from readerd.drivers import base
from readerd.drivers.easyident import card_search, sightings
from readerd.drivers.easyident.codec import EasyidentCodec
from readerd.drivers.easyident.probe import EasyidentProbe
from readerd.drivers.warn_once import MAX_WARNINGS
from readerd.testing import (
    EasyidentSimulator,
    Em4100Card,
    Em4150Card,
    Hitag1Card,
    Hitag2Card,
    HitagSCard,
    SchlegelSimulator,
)
from tests.support.easyident import DUMPS, at_request, requests, summed
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, next_event, until

h = bytes.fromhex
CARDS = {
    "em4100": Em4100Card,
    "em4150": Em4150Card,
    "hitag1": Hitag1Card,
    "hitag2": Hitag2Card,
    "hitags": HitagSCard,
}
MAKE = b"make,231,hitagS,c9150478,#073c\r\n"
ACTIVE = b"active,228,hitagS,c9150478,#0820\r\n"
BREAK = b"break,233,hitagS,c9150478,#07a5\r\n"
OTHER = b"\x8c010010F6E27\r\n"


@pytest.fixture
def quick_probes(monkeypatch):
    monkeypatch.setattr(base, "PROBE_AFTER", 0.02)


async def probed(simulator, times=3):
    simulator.wire.received.clear()
    await until(lambda: requests(simulator).count("get,login") >= times and not simulator.logged_in)


@asynccontextmanager
async def reader(stored=None, options=None, **settings):
    async with EasyidentSimulator(**{"interval": 0.01} | (options or {})) as simulator:
        simulator.stored |= stored or {}
        async with online(simulator, **{"hold": "1h"} | settings) as (hub, events):
            yield simulator, hub, events


def advice_in(logs):
    return [entry["advice"] for entry in logs if "advice" in entry]


@pytest.mark.parametrize(
    ("stored", "settings", "written"),
    [
        ({}, {}, []),
        ({"dtrigger": "0", "header": "off", "prefix": "2d,3e", "cc": "off"}, {}, []),
        ({"dtrigger": "7"}, {}, []),
        ({"dtrigger": "20"}, {}, ["dtrigger,2"]),
        ({"dtrigger": "17"}, {"mode": "entry"}, []),
        ({}, {"mode": "both"}, ["dtrigger,5"]),
        ({}, {"mode": "exit", "format": "short"}, ["dtrigger,20"]),
        ({"dtrigger": "0"}, {"pollm": {"em4150": [5]}}, ["pollm,4150,5,32", "dtrigger,2"]),
        ({"pollm hitags": "4,0"}, {"pollm": {"hitags": [4]}}, []),
        ({"poll": "hitags"}, {}, ["poll,4100,4150,hitag1,hitag2,hitags"]),
        ({"poll": "Hitag-1,4100"}, {"technologies": "em4100,hitag1"}, []),
        ({"header": "off", "postfix": "41"}, {}, ["postfix,off"]),
        ({"prefix": "<?>"}, {}, ["prefix,off"]),
        (
            {"wordsel": "7", "dformat": "4", "pollm hitag2": "1", "rf": "off"},
            {},
            ["rf,1", "wordsel,off", "dformat,0", "pollm,hitag2,off"],
        ),
        (
            {"prefix": "41"},
            {"header": False, "check_digit": False, "prefix": "off", "postfix": "09"},
            ["header,0", "lrc,0", "prefix,off", "postfix,9"],
        ),
        ({}, {"format": "ik3"}, ["autostart,ik3"]),
    ],
)
async def test_set_up_writes_only_what_differs(quick_probes, stored, settings, written):
    async with reader(stored, **settings) as (simulator, hub, _):
        sent = requests(simulator)
        assert [one for one in sent if not one.startswith(("id", "mode", "get"))] == [
            *written,
            *["login"] * (settings.get("mode") == "both"),
            "logout",
        ]
        await probed(simulator)
        await hub.reader("door").call("reset")
        assert len(simulator.writes) == len(written)


async def test_set_up_wakes_a_reader_that_is_logged_in_and_holds_half_a_line():
    async with EasyidentSimulator() as simulator:
        simulator.receive(b"login,0,#02c4\rwr,0,5,12")
        simulator.place(Em4100Card())
        async with online(simulator) as (hub, events):
            await expect(events, "arrived 010010F6E2")
            assert (await status_of(hub)).firmware == "0328"


@pytest.mark.parametrize("firmware", ["0109", "0307", "0319"])
async def test_old_firmware_goes_on_without_what_it_lacks(quick_probes, firmware):
    card = HitagSCard() if firmware == "0307" else Em4100Card()
    with capture_logs() as logs:
        async with reader(options={"firmware": firmware}, prefix="41") as (simulator, hub, events):
            await probed(simulator)
            await hub.reader("door").call("reset")
            simulator.place(card)
            await expect(events, f"arrived {card.uid}")
            assert not simulator.writes
    assert advice_in(logs) == ["prefix 41: prefix: the reader does not know this command (error 6)"]


async def test_a_register_left_in_place_of_the_id_never_passes_for_one():
    card = HitagSCard()
    card.memory[28:32] = h("DEADBEEF")
    async with EasyidentSimulator() as simulator:
        simulator.stored["wordsel"] = "7"
        at_request(simulator, "mode", lambda: simulator.place(card))
        async with online(simulator) as (_, events):
            await expect(events, "arrived C9150478")


async def test_a_damaged_row_of_mode_is_asked_for_again():
    async with EasyidentSimulator() as simulator:
        simulator.stored["pollm hitags"] = "4"
        send, rows = simulator.send, [b"pollm hitags  :4\r\n"]
        simulator.send = lambda data: send(b"x" + rows.pop() if data in rows else data)
        async with online(simulator):
            assert (rows, list(simulator.writes)) == ([], ["pollm hitags"])


async def test_lines_during_set_up_are_kept_up_to_a_bound(monkeypatch):
    monkeypatch.setattr(sightings, "MAX_BUFFERED", bound := 64)
    lines = [summed(f"make,0,hitagS,{number:08x},") for number in range(bound + 1)]
    async with EasyidentSimulator() as simulator:
        simulator.stored["dtrigger"] = "5"
        at_request(simulator, "get,lrc", lambda: simulator.wire.inject(b"".join(lines)))
        simulator.place(HitagSCard(f"{bound:08X}"))
        async with online(simulator, mode="both") as (_, events):
            await expect(events, "arrived 00000001", "departed 00000001 superseded")


@pytest.mark.parametrize(
    ("settings", "on_entry", "on_exit"),
    [
        ({"format": "long"}, ["arrived {}"], []),
        ({"format": "short", "dformat": 4}, ["arrived {}"], []),
        ({"mode": "both", "dformat": 4}, ["arrived {}"], ["departed {} reported"]),
        ({"mode": "entry"}, ["arrived {}", "departed {} untracked"], []),
        ({"mode": "entry", "format": "short"}, ["arrived {}", "departed {} untracked"], []),
        ({"mode": "exit"}, [], ["arrived {}", "departed {} untracked"]),
        ({"mode": "exit", "format": "short"}, [], ["arrived {}", "departed {} untracked"]),
    ],
)
async def test_each_mode_with_each_type_of_tag(settings, on_entry, on_exit):
    async with reader(**settings) as (simulator, _, events):
        for technology, kind in CARDS.items():
            card = simulator.place(kind())
            seen = await expect(events, *(line.format(card.uid) for line in on_entry))
            simulator.remove()
            seen += await expect(events, *(line.format(card.uid) for line in on_exit))
            assert (seen[0].technology, seen[0].uid_kind) == (technology, "fixed")


@pytest.mark.parametrize(
    ("stored", "settings", "card", "expected"),
    [
        ({"header": "off", "lrc": "off"}, {}, Em4100Card(), "010010F6E2 em4100 fixed"),
        (
            {"header": "off", "prefix": "23", "postfix": "9"},
            {},
            HitagSCard(),
            "C9150478 unknown fixed",
        ),
        (
            {"header": "off"},
            {"technologies": "em4100,hitag2"},
            Hitag2Card(),
            "9C75C483 hitag2 fixed",
        ),
        ({}, {"format": "ik2"}, Em4100Card("1122334455"), "1122334455 em4100 fixed"),
        ({}, {"format": "ik3"}, Em4100Card("41008F16EF"), "41008F16EF em4100 fixed"),
        ({}, {"format": "zk"}, Em4150Card(), "000002EF3D unknown fixed"),
        ({}, {"format": "zk", "technologies": "em4150"}, Em4150Card(), "0002EF3D em4150 fixed"),
        ({}, {"format": "is"}, Em4100Card("00000000FF"), "00000000000000000255 unknown opaque"),
        ({}, {"wordsel": 7, "dformat": 4}, HitagSCard(), "0A0B0C0D hitags memory"),
        ({}, {"wordsel": 7}, Em4100Card(), "010010F6E2 em4100 fixed"),
    ],
)
async def test_short_forms_and_transactions_by_their_uid(stored, settings, card, expected):
    card.memory[28:32] = h("0A0B0C0D")
    async with reader({"dtrigger": "0"} | stored, **settings) as (simulator, hub, events):
        simulator.place(card)
        event = await next_event(events)
        assert f"{event.uid} {event.technology} {event.uid_kind}" == expected
        async with hub.reader("door").transaction(uid=event.uid) as selected:
            assert selected.uid == event.uid
            if not isinstance(card, Em4100Card):
                assert await selected.read(7) == h("0A0B0C0D")


async def test_polled_registers_are_details_but_hidden_zeros_are_not():
    hitag, em = HitagSCard(), Em4150Card()
    hitag.memory[16:20], em.memory[4:8], em.memory[16:20] = h("0000CAFE"), h("00000404"), b"priv"
    pollm = {"hitags": [6, 4], "em4150": [1, 4, 5]}
    async with reader(pollm=pollm) as (simulator, _, events):
        simulator.place(hitag)
        (event,) = await expect(events, "arrived C9150478")
        assert event.details == {"registers": {"4": "0000CAFE", "6": "00000000"}}
        simulator.remove()
        simulator.place(em)
        (event,) = await expect(events, "arrived 0002EF3D")
        assert event.details == {"registers": {"1": "00000404", "4": None, "5": "00000000"}}


@pytest.mark.parametrize(
    ("settings", "details"),
    [({}, {}), ({"pollm": {"hitag2": [1, 4]}}, {"registers": {"4": "00000004"}})],
)
async def test_a_listener_lets_no_password_into_details(settings, details):
    async with reader(listen_only=True, **settings) as (simulator, _, events):
        simulator.wire.inject(summed("active,0,hitag2,9c75c483,4d494b52,00000004,"))
        (event,) = await expect(events, "arrived 9C75C483")
        assert event.details == details


async def test_a_listener_follows_whatever_the_reader_sends():
    async with reader(listen_only=True, hold="100ms") as (simulator, _, events):
        simulator.wire.inject(MAKE + OTHER)
        await expect(events, "arrived C9150478", "arrived 010010F6E2")
        await expect(events, "departed 010010F6E2 timeout")
        simulator.wire.inject(BREAK + BREAK + MAKE + summed("make,1,4150,0002ef3d,"))
        await expect(events, "departed C9150478 reported", "arrived C9150478")
        await expect(events, "departed C9150478 superseded", "arrived 0002EF3D")
        simulator.wire.inject(summed("active,2,4150,0002ef3d,"))
        await expect(events, "departed 0002EF3D timeout")
        assert simulator.wire.received == b""


async def test_bad_lines_are_counted_explained_once_and_no_tags():
    bad = [
        ACTIVE.replace(b"0820", b"0821"),
        summed("active,1,hitagS,c915,"),
        summed("active,1,hitagS,c9150478,00000004,00000005,"),
        *[b"\x8c0F0179688B\r\n"] * 3,
    ]
    with capture_logs() as logs:
        async with reader(listen_only=True, pollm={"hitags": [4]}) as (simulator, hub, events):
            simulator.wire.inject(b"".join([*bad, *DUMPS.values(), OTHER]))
            await expect(events, "arrived 010010F6E2")
            assert (await status_of(hub)).bad_frames == len(bad)
    assert len(advice_in(logs)) == 3
    assert "it would fit 'check_digit: false'" in advice_in(logs)


async def test_warnings_are_bounded():
    with capture_logs() as logs:
        async with reader(listen_only=True) as (simulator, _, events):
            simulator.wire.inject(b"".join(b"<%d>\x89C9150478\r\n" % n for n in range(50)) + OTHER)
            await expect(events, "arrived 010010F6E2")
    assert len(advice_in(logs)) == MAX_WARNINGS


async def test_a_resting_tags_lines_are_counted_and_shown_without_being_decoded(monkeypatch):
    decoded, feed = [], EasyidentCodec.feed
    monkeypatch.setattr(EasyidentCodec, "feed", lambda *call: decoded.append(1) or feed(*call))
    async with (
        reader(listen_only=True) as (simulator, hub, _),
        hub.subscribe(kinds=["arrived", "present"]) as events,
    ):
        for counter in range(95, 105):
            simulator.wire.inject(summed(f"active,{counter},hitagS,c9150478,"))
            await expect(events, f"{'present' if counter > 95 else 'arrived'} C9150478")
        assert ((await status_of(hub)).frames, len(decoded)) == (10, 1)


async def test_autostart_left_by_an_earlier_owner_is_switched_off_once_it_shows(quick_probes):
    async with reader({"autostart": "ik2"}) as (simulator, _, events):
        simulator.wire.inject(b"0073588229205\t" * 80)
        await until(lambda: simulator.writes)
        simulator.place(Em4100Card())
        await expect(events, "arrived 010010F6E2")
        assert list(simulator.writes) == ["autostart"]


async def test_a_probe_restores_a_lost_mode_and_a_login(quick_probes):
    async with reader(mode="both") as (simulator, _, events):
        for _ in range(2):
            simulator.stored["dtrigger"] = "2"
            await until(lambda: simulator.stored["dtrigger"] == "5")
            await probed(simulator)
        simulator.logged_in = True
        simulator.place(HitagSCard())
        await expect(events, "arrived C9150478")


@pytest.mark.parametrize("pause", ["transaction", "probe"])
async def test_a_tag_that_leaves_just_before_polling_restarts_departs(monkeypatch, pause):
    monkeypatch.setattr(base, "PROBE_AFTER", 3600 if pause == "transaction" else 0.3)
    async with reader(mode="both") as (simulator, hub, events):
        simulator.place(HitagSCard())
        await expect(events, "arrived C9150478")

        def leave():
            monkeypatch.setattr(base, "PROBE_AFTER", 3600)  # no later probe may find it gone
            simulator.remove()

        at_request(simulator, "logout", leave)
        if pause == "transaction":
            async with hub.reader("door").transaction():
                pass
        await expect(events, "departed C9150478 timeout")


async def test_a_tag_that_left_during_a_short_power_cut_departs(quick_probes):
    async with reader(mode="both") as (simulator, hub, events):
        simulator.place(HitagSCard())
        await expect(events, "arrived C9150478")
        simulator.power_off()
        simulator.remove()

        async def timed_out():
            return (await status_of(hub)).timeouts

        await until(timed_out)
        simulator.power_on()
        await expect(events, "departed C9150478 timeout")


@pytest.mark.parametrize("announces_again", [True, False])
@pytest.mark.parametrize("mode", ["cyclic", "entry", "both"])
@pytest.mark.parametrize("kind", [Em4100Card, HitagSCard])
async def test_probes_and_transactions_bring_no_event(
    quick_probes, monkeypatch, kind, mode, announces_again
):
    # The bound has its own test: test_a_retry_loop_writes_dtrigger_only_a_few_times.
    monkeypatch.setattr(card_search, "_RESTORED_SEARCHES", 1000)
    options = {"announces_again": announces_again}
    async with reader(options=options, mode=mode) as (simulator, hub, events):
        before = simulator.stored["dtrigger"]
        card = simulator.place(kind())
        await expect(events, f"arrived {card.uid}")
        if mode == "entry":
            await expect(events, f"departed {card.uid} untracked")
        for _ in range(2):
            async with hub.reader("door").transaction(uid=card.uid):
                assert simulator.logged_in
            assert (simulator.logged_in, simulator.stored["dtrigger"]) == (False, before)
        if mode != "cyclic":
            await probed(simulator)
        simulator.remove()
        simulator.place(Hitag1Card())
        await expect(events, *[f"departed {card.uid} reported"] * (mode == "both"))
        await expect(events, "arrived 80D80615")


async def test_a_lost_probe_brings_no_set_up_while_a_tag_is_being_reported(monkeypatch):
    """At 9600 baud, set-up takes longer than `hold`: the tag would depart, and arrive again."""
    monkeypatch.setattr(base, "PROBE_AFTER", 1.0)
    async with reader() as (simulator, hub, events):

        def lose_the_reply():
            simulator.wire.received.clear()
            simulator.wire.drop = 1
            asyncio.get_running_loop().call_soon(simulator.place, Em4150Card())

        async def has_timed_out():
            return (await status_of(hub)).timeouts

        at_request(simulator, "get,login", lose_the_reply)
        await expect(events, "arrived 0002EF3D")
        await until(has_timed_out)
        async with hub.subscribe(kinds=["present"]) as repeats:
            await expect(repeats, *["present 0002EF3D"] * 10)
        assert "mode" not in requests(simulator)
        simulator.remove()
        await until(lambda: "mode" in requests(simulator))


async def test_a_tag_that_left_during_a_transaction_departs():
    async with reader(mode="both") as (simulator, hub, events):
        simulator.place(Em4100Card())
        await expect(events, "arrived 010010F6E2")
        async with hub.reader("door").transaction():
            simulator.remove()
        await expect(events, "departed 010010F6E2 timeout")
        assert simulator.stored["dtrigger"] == "5"


@pytest.mark.parametrize("step", ["login", "dtrigger", "logout", "sel", "auth", "rd,5"])
@pytest.mark.parametrize("fault", ["cancel", "lose"])
async def test_reporting_is_restored_however_a_transaction_ends(step, fault):
    async with reader({"dtrigger": "5"}, mode="both") as (simulator, hub, events):

        async def work():
            async with hub.reader("door").transaction() as card:
                await card.read(5)

        simulator.cards.append(HitagSCard())  # unannounced, so that the driver has to look
        task = asyncio.create_task(work())
        faults = {"cancel": task.cancel, "lose": lambda: setattr(simulator.wire, "drop", 1)}
        at_request(simulator, step, faults[fault])
        with pytest.raises((asyncio.CancelledError, readerd.ReaderTimeoutError)):
            await task
        await hub.reader("door").call("id")
        assert (simulator.logged_in, simulator.stored["dtrigger"]) == (False, "5")
        await expect(events, "arrived C9150478")
        simulator.remove()
        await expect(events, "departed C9150478 reported")


async def test_a_listing_has_its_time_on_a_slow_line_and_ends_no_tag():
    async with EasyidentSimulator(baud=4800) as simulator:
        simulator.place(Em4100Card())
        async with online(simulator) as (hub, events):
            await expect(events, "arrived 010010F6E2")
            simulator.wire.timed = True
            at_request(simulator, "id", lambda: setattr(simulator.wire, "timed", False))
            assert (await hub.reader("door").call("mode")).baudrate == 4800
            simulator.remove()
            simulator.place(HitagSCard())
            await expect(events, "arrived C9150478")


@pytest.mark.parametrize("baud", EasyidentProbe.speeds)
async def test_the_probe_finds_each_speed_and_changes_nothing(baud):
    async with EasyidentSimulator(baud=baud) as simulator:
        simulator.receive(h("50 00 03 A1 06 00 00 F4"))
        found = await EasyidentProbe().ask(simulator.port, baud)
        assert (found.identity.firmware, found.settings) == ("0328", {})
        assert (simulator.wire.received, list(simulator.writes)) == (b"\rid,1,#0179\r", [])


async def test_the_probe_takes_no_echo_other_speed_or_other_family_for_a_reader():
    async with EasyidentSimulator(baud=19200) as fast, SchlegelSimulator(baud=9600) as other:
        other.wire.echo = True
        asked = [EasyidentProbe().ask(simulator.port, 9600) for simulator in (fast, other)]
        assert await asyncio.gather(*asked) == [None, None]


def test_the_probe_recognises_a_reader_that_is_talking():
    recognises = EasyidentProbe().recognises
    assert recognises(ACTIVE[9:] + ACTIVE) and recognises(b"\xff" + OTHER)
    assert not recognises(b"id,0,#0178\rAT\r\n12345678\r\n" + ACTIVE[1:])


async def test_an_announced_tag_resumes_after_an_outage_and_no_transaction_brings_it_afresh():
    async with reader(mode="both") as (simulator, hub, events):
        card = simulator.place(Em4150Card())
        await expect(events, f"arrived {card.uid}")
        await simulator.unplug()
        await expect(events, f"departed {card.uid} reader_lost", "offline")
        await simulator.plug()
        await expect(events, "online", f"arrived {card.uid} resumed")
        async with hub.reader("door").transaction(uid=card.uid):
            pass
        simulator.remove()
        await expect(events, f"departed {card.uid} reported")


@pytest.mark.parametrize("announces_again", [True, False])
@pytest.mark.parametrize(("kind", "writes"), [(Em4100Card, 7), (HitagSCard, 0)])
async def test_probes_keep_a_resting_tag_and_end_one_that_left_in_an_unnoticed_power_cut(
    quick_probes, kind, writes, announces_again
):
    options = {"announces_again": announces_again, "interval": 0.1}
    stored = {"dtrigger": "5", "sel": "hitags"}
    async with reader(stored, options, mode="both", hold="500ms") as (simulator, _, events):
        card = simulator.place(kind())
        await expect(events, f"arrived {card.uid}")
        await probed(simulator, 8)
        assert list(simulator.writes) == ["dtrigger"] * writes
        simulator.power_off()
        simulator.remove()
        simulator.power_on()
        await expect(events, f"departed {card.uid} timeout")


async def test_a_departure_starts_no_set_up_after_a_line_that_did_not_match(monkeypatch):
    monkeypatch.setattr(base, "PROBE_AFTER", 3600)
    async with reader(hold="100ms") as (simulator, hub, events):
        simulator.wire.received.clear()
        simulator.wire.inject(summed("active,1,hitagS,c915,") + ACTIVE)
        await expect(events, "arrived C9150478", "departed C9150478 timeout")
        await until(lambda: "get,dtrigger" in requests(simulator))
        await hub.reader("door").call("led", colour="blue")
        assert "mode" not in requests(simulator)


async def test_no_tag_times_out_while_a_probe_sets_the_reader_up(quick_probes):
    async with reader(options={"interval": 0.05}, hold="400ms") as (simulator, _, events):
        simulator.place(HitagSCard())
        await expect(events, "arrived C9150478")
        simulator.wire.received.clear()
        at_request(simulator, "id", lambda: setattr(simulator.wire, "delay", 0.07))
        simulator.wire.inject(summed("active,1,hitagS,c915,"))
        await until(lambda: "get,dformat" in requests(simulator))
        simulator.wire.delay = 0
        await until(lambda: "logout" in requests(simulator))
        simulator.remove()
        simulator.place(Em4100Card())
        assert (await next_event(events)).uid == "010010F6E2"


async def test_a_check_counts_the_time_since_its_first_answer_only_if_the_reader_was_polling():
    async with EasyidentSimulator() as simulator, online(simulator) as (hub, _):
        supervisor = hub._backend.supervisor("door")
        async with supervisor.lock:
            assert await supervisor.driver.check_reporting() > 0
            simulator.logged_in = True
            assert await supervisor.driver.check_reporting() is None
            assert not simulator.logged_in


async def miss_one_probe(simulator, events):
    """The reader keeps reporting a tag, and leaves one request of the probe unanswered."""
    simulator.place(HitagSCard())
    await expect(events, "arrived C9150478")
    send = simulator.send

    def drop_reply(frame):
        if frame.startswith(b"ack"):
            del simulator.send
        else:
            send(frame)

    simulator.wire.received.clear()
    simulator.send = drop_reply


async def test_a_tap_does_not_wait_for_the_check_after_an_unanswered_probe(quick_probes):
    async with reader(options={"interval": 0.05}) as (simulator, _, events):
        await miss_one_probe(simulator, events)

        def tap_and_stop_answering():
            simulator.wire.inject(OTHER)
            simulator.send = lambda frame: None

        at_request(simulator, "mode", tap_and_stop_answering)
        arrival = await next_event(events)
        assert (arrival.kind, arrival.uid, arrival.fresh) == ("arrived", "010010F6E2", True)


async def test_a_setting_that_changed_during_an_unanswered_probe_is_restored(quick_probes):
    async with reader(options={"interval": 0.05}) as (simulator, _, events):
        before = dict(simulator.stored)
        await miss_one_probe(simulator, events)
        simulator.stored["poll"] = "hitagS"
        await until(lambda: simulator.stored == before)
