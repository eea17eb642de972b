"""Both sides of a Type 4 tag, against nfcpy."""

import nfc.clf
import nfc.tag
import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.cards import ndef_type4
from readerd.core.transactions.cards.ndef_type4 import Type4Area
from readerd.errors import CardError, UnsupportedError, UsageError
from readerd.testing import DesfireCard, ProcessorCard
from tests.support.apdus import DirectAccess, activate, play
from tests.support.hearing import finish

h = bytes.fromhex
URL = h("D1010D55046578616D706C652E636F6D2F")
LONG = h("C1 01 00000259 55 04") + b"x" * 600
# What nfcpy 1.0.4 sends, and the data that it gets.
TRACE = [
    ("00A4040007D276000085010100", ""),
    ("00A4000C02E103", ""),
    ("00B0000002", "000F"),
    ("00B000020D", "20 003B 0034 04 06 E104 00FF 00 00"),
    ("00A4000C02E104", ""),
    ("00B0000002", "0011"),
    ("00B0000211", URL.hex()),
]


def formatted(message=URL, size=255, capabilities=None):
    card = DesfireCard()
    card.format_ndef(message, size)
    if capabilities:
        card.ndef.capabilities[:] = h(capabilities)
    return card


def area(card):
    return Type4Area(DirectAccess(card), lambda: None)


class Frontend:
    """The reader that nfcpy talks through. No block is chained, since each APDU fits into one."""

    max_send_data_size = max_recv_data_size = 256

    def __init__(self, card):
        self.card = card

    def exchange(self, block, timeout):
        if block[0] == 0xE0:
            return bytearray(activate(self.card).ats)
        return bytearray(block[:1] + self.card.apdu(bytes(block[1:])))


def nfcpy(card):
    target = nfc.clf.RemoteTarget(
        "106A",
        sens_res=bytearray(card.atqa.to_bytes(2, "little")),
        sel_res=bytearray([card.sak]),
        sdd_res=bytearray(card.uid_bytes),
    )
    return nfc.tag.activate(Frontend(card), target).ndef


def test_the_card_follows_nfcpys_trace():
    card = activate(formatted())
    assert [card.apdu(h(apdu)) for apdu, _ in TRACE] == [h(f"{data} 9000") for _, data in TRACE]


def test_the_host_follows_nfcpys_trace_but_reads_the_capabilities_at_once():
    access = DirectAccess(formatted())
    assert finish(Type4Area(access, lambda: None).read()) == URL
    theirs = [h(apdu) for apdu, _ in TRACE]
    assert [apdu for apdu, _ in access.exchanges] == [*theirs[:2], h("00B000000F"), *theirs[4:]]


@pytest.mark.parametrize("capabilities", [None, "0011 30 003B 0034 0608 E104 00000400 00 00"])
@pytest.mark.parametrize("message", [URL, LONG], ids=["short", "long"])
def test_nfcpy_and_readerd_read_what_the_other_wrote(message, capabilities):
    ours, theirs = (formatted(b"", 1024, capabilities) for _ in range(2))
    finish(area(ours).write(message))
    assert nfcpy(ours).octets == message
    nfcpy(theirs).octets = message
    assert finish(area(theirs).read()) == message
    assert ours.memory == theirs.memory


def test_nfcpy_sees_what_is_unformatted_or_read_only():
    assert nfcpy(DesfireCard()) is None
    assert nfcpy(formatted()).is_writeable
    assert not nfcpy(formatted(capabilities="000F 20 003B 0034 0406 E104 00FF 00 FF")).is_writeable


def test_version_1_has_its_own_name_and_selection():
    responses = {
        "00A4040007D276000085010100": "6A82",
        "00A4040007D2760000850100": "9000",
        "00A4000002E103": "9000",
        "00B000000F": "000F 10 003B 0034 0406 E104 0EE0 00 00 9000",
        "00A4000002E104": "9000",
    }
    assert play(ndef_type4.open_file(), lambda apdu: h(responses[apdu.hex().upper()])).size == 3808


@given(st.integers(15, 300), st.integers(2, 300), st.integers(0, 598), st.randoms())
def test_any_message_that_fits_reads_back_within_the_cards_limits(read, write, size, random):
    card = formatted(URL, 600, f"000F 20 {read:04X} {write:04X} 0406 E104 0258 00 00")
    message = random.randbytes(size)
    finish(area(card).write(message))
    assert card.memory.startswith(size.to_bytes(2) + message)
    assert finish(area(card).read()) == message


@given(st.binary(max_size=17), st.sampled_from([b"", h("0406"), h("0608")]))
def test_any_capability_file_is_decoded_or_refused(data, tlv):
    try:
        file = ndef_type4.parse_capabilities(data[:7] + tlv + data[7:])
    except (CardError, UnsupportedError):
        return
    assert len(file.id) == 2 and 15 <= file.read_step <= 255 and file.write_step <= 255


@pytest.mark.parametrize(
    ("capabilities", "error", "cause"),
    [
        ("000F 20 003B 0034 0406 E104 00FF 00 FF", CardError, "read-only"),
        ("000F 20 003B 0034 0406 E104 00FF 80 00", CardError, "needs a key"),
        ("000F 40 003B 0034 0406 E104 00FF 00 00", UnsupportedError, "version 4"),
        ("000F 20 0000 0034 0406 E104 00FF 00 00", CardError, "status 6700"),
        ("000F 20 003B 0001 0406 E104 00FF 00 00", UnsupportedError, "one write"),
        ("000F 20 003B 0034 0506 E104 00FF 00 00", CardError, "damaged"),
        ("000F 20 003B 0034 0406 E105 00FF 00 00", CardError, "E105.*6A82"),
        ("000F 20 003B 0034 0406 E104 0012 00 00", UsageError, "19 bytes.*room for 18"),
        ("000F 20 003B", CardError, "returned 5 bytes"),
    ],
)
def test_a_write_that_cannot_work_changes_nothing(capabilities, error, cause):
    card = formatted(b"old", capabilities=capabilities)
    before = bytes(card.memory)
    with pytest.raises(error, match=cause) as caught:
        finish(area(card).write(URL))
    assert (caught.value.outcome, card.memory) == ("not_written", before)


@pytest.mark.parametrize(
    ("offset", "status", "outcome", "left"),
    [
        (0, "6982", "not_written", b"old"),
        (0, "6581", "unknown", b"old"),
        (0, "9000", "unknown", b"old"),
        (2, "6982", "partial", b""),
        (2, "9000", "partial", b""),
    ],
)
def test_a_card_that_does_not_store_a_part_never_gets_the_length(offset, status, outcome, left):
    card = formatted(b"old")
    ignored = h("00D6") + offset.to_bytes(2)
    answer = card.application
    card.application = lambda apdu: h(status) if apdu.startswith(ignored) else answer(apdu)
    with pytest.raises(CardError) as caught:
        finish(area(card).write(URL))
    assert (caught.value.outcome, nfcpy(card).octets) == (outcome, left)


def test_what_cannot_be_read_names_its_cause():
    past_the_end = formatted()
    past_the_end.memory[:2] = h("00FE")
    for card, cause in [
        (DesfireCard(), "not formatted"),
        (past_the_end, "past the end"),
        (formatted(capabilities="000F 20 003B 0034 0406 E104 00FF 80 00"), "needs a key"),
        (ProcessorCard(application=lambda _: h("9000")), "returned 0 bytes"),
    ]:
        with pytest.raises(CardError, match=cause):
            finish(area(card).read())


def test_the_size_of_the_file_is_bounded():
    card = formatted(bytes(32767), 40000)
    with pytest.raises(UnsupportedError, match="up to 32768 bytes"):
        finish(area(card).read())
    with pytest.raises(UsageError, match="room for 32768"):
        finish(area(card).write(bytes(32767)))
    finish(area(card).write(b"x" * 32766))
    assert finish(area(card).read()) == b"x" * 32766


@pytest.mark.parametrize("file", ["E103", "E102", "3F00", "3FFF", "0000", "FFFF"])
def test_a_reserved_file_is_never_taken_for_the_ndef_file(file):
    access = DirectAccess(formatted(capabilities=f"000F 20 003B 0034 0406 {file} 00FF 00 00"))
    with pytest.raises(CardError, match="reserved file"):
        finish(Type4Area(access, lambda: None).write(URL))
    assert 0xD6 not in [apdu[1] for apdu, _ in access.exchanges]
