from itertools import count

import pytest

import readerd
from readerd.core.transactions.cards.desfire import verify_card
from readerd.drivers.arrival_settings import Verification
from readerd.testing import (
    ClassicCard,
    DesfireCard,
    ParsecSimulator,
    PcscSimulator,
    ProcessorCard,
    SchlegelSimulator,
)
from tests.support.apdus import DirectAccess
from tests.support.hubs import online
from tests.support.waiting import expect, next_event

h = bytes.fromhex
SITE_KEY = "00112233445566778899AABBCCDDEEFF"
VERIFY = Verification(application="F54230", key="site")


def provisioned(uid="04782E21801D80", application="F54230", key=SITE_KEY, system_id=""):
    card = DesfireCard(uid)
    card.provision(application, key, system_id)
    return card


def verify(access, verification=VERIFY):
    return verify_card(access, verification, h(SITE_KEY))


def with_key(key, uid="04782E21801D80"):
    card = DesfireCard(uid)
    card.keys["F54230"] = key
    return card


async def test_the_settings_give_the_key_of_an10922():
    card = with_key(h("A8DD63A3B89D54B37CA802473FDA9175"))
    named = Verification(application="F54230", key="site", system_id="4E585020416275")
    assert await verify(DirectAccess(card), named) is True
    assert await verify(DirectAccess(card)) is False


IMPOSTORS = {
    "blank": DesfireCard,
    "factory key": lambda: with_key(bytes(16)),
    "the site's key itself": lambda: with_key(h(SITE_KEY)),
    "another site": lambda: provisioned(key="FF" * 16),
    "another application": lambda: provisioned(application="3042F5"),
    "another card's key": lambda: with_key(provisioned("04000000000001").keys["F54230"]),
    "random uid": lambda: provisioned("08010203"),
    "always 9100": lambda: ProcessorCard(application=lambda _: h("9100")),
    "always 9000": lambda: ProcessorCard(application=lambda _: h("9000")),
    "always 9100, with data": lambda: ProcessorCard(application=lambda _: bytes(16) + h("9100")),
    "empty answers": lambda: ProcessorCard(application=lambda _: b""),
    "echoes the host": lambda: ProcessorCard(
        application=lambda apdu: apdu[5:21].ljust(16) + h("91AF" if apdu[1] == 0xAA else "9100")
    ),
}


@pytest.mark.parametrize("name", IMPOSTORS)
async def test_a_card_without_its_key_is_denied(name):
    assert await verify(DirectAccess(IMPOSTORS[name]())) is False


async def test_a_replayed_answer_is_denied():
    genuine = DirectAccess(provisioned())
    assert await verify(genuine)
    responses = [response for _, response in genuine.exchanges]
    copy = ProcessorCard(genuine.card.uid, lambda _: responses.pop(0))
    assert await verify(DirectAccess(copy)) is False
    assert not responses


async def test_a_uid_too_long_for_the_system_id_is_denied():
    long = Verification(application="F54230", key="site", system_id="00" * 21)
    assert await verify(DirectAccess(DesfireCard("04" * 10)), long) is False


async def test_a_card_that_leaves_at_any_step_is_an_error():
    for steps in count():
        try:
            assert await verify(DirectAccess(provisioned(), steps))
            break
        except readerd.NoCardError:
            continue
    assert steps == 6


async def test_a_fault_that_is_not_the_cards_is_an_error(monkeypatch):
    access = DirectAccess(provisioned())
    with pytest.raises(readerd.UsageError, match="site has 6 bytes, and verify takes 16"):
        await verify_card(access, VERIFY, bytes(6))

    async def unknown_command(apdu):
        raise readerd.UnsupportedError("the reader does not know the command", code=0xFE)

    access.transceive = unknown_command
    with pytest.raises(readerd.UnsupportedError, match="reader"):
        await verify(access)
    monkeypatch.setattr("readerd.extras.find_spec", lambda _: None)
    with pytest.raises(readerd.UnsupportedError, match=r"readerd\[crypto\]"):
        await verify(DirectAccess(provisioned()))


@pytest.mark.parametrize("family", [SchlegelSimulator, ParsecSimulator, PcscSimulator])
async def test_at_arrival_through_each_reader(family):
    genuine = provisioned()
    genuine.format_ndef(h("D1010D55046578616D706C652E636F6D2F"))
    sticker = ClassicCard()
    sticker.format_ndef(genuine.memory[2:19])
    settings = {"verify": {"application": "F54230", "key": "site"}, "read": "ndef"}
    async with family() as door, online(door, keys={"site": SITE_KEY}, **settings) as (_, events):
        for card in (genuine, sticker):
            door.place(card)
            (event,) = await expect(events, f"arrived {card.uid}")
            assert event.verified is (card is genuine)
            assert event.data["records"][0]["url"] == "https://example.com/"
            door.remove()
            assert (await next_event(events)).kind == "departed"
