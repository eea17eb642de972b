"""A card's answers to the APDUs of verify, provision and Type 4 NDEF. Each has a length first."""

from contextlib import suppress

from readerd.core.transactions.cards.desfire import provision_card, verify_card
from readerd.core.transactions.cards.ndef_type4 import Type4Area
from readerd.drivers.arrival_settings import Verification
from readerd.errors import CardError, UsageError
from readerd.testing import DesfireCard, ProcessorCard
from tests.support.apdus import DirectAccess
from tests.support.hearing import finish

h = bytes.fromhex
SITE_KEY = bytes(range(16))
VERIFY = Verification(application="F54230", key="site")
MESSAGE = h("D1010D55046578616D706C652E636F6D2F")


def verify(access):
    return finish(verify_card(access, VERIFY, SITE_KEY))


def provision(access):
    return finish(provision_card(access, VERIFY, SITE_KEY))


def read(access):
    return finish(Type4Area(access, lambda: None).read())


def write(access):
    return finish(Type4Area(access, lambda: None).write(MESSAGE))


def recordings():
    card = DesfireCard()
    card.format_ndef()
    for work in (provision, verify, write, read):
        work(access := DirectAccess(card))
        yield b"".join(bytes([len(answer)]) + answer for _, answer in access.exchanges)


SEEDS = list(recordings())
WORDS = [h(word) for word in ("029000", "029100", "0291A0", "91AF", "026A82", "0406", "0608")]


def playing(data):
    rest = bytearray(data)

    def answer(apdu):
        assert 5 <= len(apdu) <= 255
        assert apdu[:2] not in (h("00B0"), h("00D6")) or (apdu[2] < 0x80 and apdu[4])
        end = 1 + (rest[0] if rest else 0)
        response = bytes(rest[1:end])
        del rest[:end]
        return response

    return DirectAccess(ProcessorCard("04782E21801D80", answer))


def check(data):
    # No recording can answer a new challenge.
    assert verify(playing(data)) is False
    try:
        provision(access := playing(data))
    except (CardError, UsageError) as error:
        assert error.outcome and all(apdu[1] != 0xC4 for apdu, _ in access.exchanges)
    else:
        raise AssertionError("a recording was provisioned")
    with suppress(CardError, UsageError):
        assert len(read(playing(data))) <= len(data)
    try:
        write(access := playing(data))
    except (CardError, UsageError) as error:
        assert error.outcome
        writes = [apdu for apdu, _ in access.exchanges if apdu[1] == 0xD6]
        assert error.outcome != "not_written" or len(writes) <= 1
