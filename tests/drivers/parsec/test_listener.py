import pytest

from readerd.drivers.parsec.codec import ParsecCodec, encode
from readerd.drivers.parsec.settings import ParsecSettings
from readerd.drivers.parsec.sightings import Listener
from tests.support.hearing import Witness
from tests.support.parsec import BOTH_TYPES, bus, bus_settings, hub_for, states
from tests.support.waiting import expect


def ask(code, data="", to=1):
    return encode(code, bytes.fromhex(data), "with_stx", target=to)


def say(data, source=1, crc="with_stx"):
    return encode(0, bytes.fromhex(data), crc, source=source)


POLL, CARD = ask(0x49, "52"), "0400 08 DB09746D"
REQUEST = ask(0x72, "26") + say("4400")
LEVEL_1, LEVEL_2 = ask(0x73, "8804A1B2 93") + say("04"), ask(0x73, "C3D4E580 95") + say("00")


@pytest.mark.parametrize(
    ("traffic", "uids"),
    [
        (POLL + say(CARD), ["DB09746D"]),
        (POLL + POLL + say(CARD), ["DB09746D"]),
        (REQUEST + LEVEL_1 + LEVEL_2, ["04A1B2C3D4E580"]),
        (ask(0x71, "050008") + say("50 5A1C3E77 00000000 005171"), ["5A1C3E77"]),
        (REQUEST + LEVEL_2, []),
        (say(CARD), []),
        (POLL + say(CARD, source=2), []),
        (POLL + say(CARD, crc="without_stx"), []),
        (ask(0x49, "52", to=2) + say(CARD), []),
        (ask(0x59, "01 02 00") + say(CARD), []),
        (ask(0x59, "01 02 00") + POLL + say(CARD), []),
    ],
)
def test_only_the_reply_to_a_poll_is_a_tag(traffic, uids):
    host = Witness()
    settings = ParsecSettings(driver="parsec", port="tty", address=1, technologies=BOTH_TYPES)
    listener = Listener(settings, host)
    for frame in ParsecCodec().feed(traffic):
        listener.hear(frame)
    assert [tag.uid for tag in host.sightings] == uids


async def test_listening_follows_each_reader_of_a_bus_and_writes_nothing():
    async with bus({}, {}) as readers:
        wire = readers[0].wire
        async with hub_for(bus_settings(readers, listen_only=True, hold="50ms")) as (_, events):
            await states(events, 2)
            for address in (2, 1):
                wire.inject(ask(0x49, "52", to=address) + say(CARD, source=address))
                seen = await expect(events, "arrived DB09746D", "departed DB09746D timeout")
                assert {event.reader for event in seen} == {f"r{address}"}
        assert not wire.received


@pytest.mark.parametrize(
    ("traffic", "shown"),
    [
        (POLL + say("0400 08 666666"), ["02 00 01 00 00 06 04 00 08 66 66 66"]),
        (POLL + say("A0A1A2A3A4A5 FF078069 B0B1B2B3B4B5"), ["02 00 01 00 00 10"]),
        (say(CARD), ["02 00 01 00 00 07"]),
        (POLL + say(CARD), []),
    ],
    ids=["no uid", "perhaps keys", "requests are not heard", "healthy"],
)
def test_replies_that_are_not_understood_are_logged_once_without_secrets(traffic, shown):
    host, logged = Witness(), []
    host.log.warning = lambda event, **facts: logged.append(facts["bytes"][:35])
    listener = Listener(ParsecSettings(driver="parsec", port="tty", address=1), host)
    for frame in ParsecCodec().feed(traffic * 20):
        listener.hear(frame)
    assert logged == shown
