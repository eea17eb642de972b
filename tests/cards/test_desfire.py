"""Both sides of the DESFire dialogue, against published vectors."""

import pytest
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC
from hypothesis import given
from hypothesis import strategies as st

from readerd.cards import aes, desfire
from readerd.cards import desfire_crypto as crypto
from readerd.testing import DesfireCard
from tests.support.apdus import activate, play

h = bytes.fromhex
ZEROS = bytes(16)
blocks = st.binary(min_size=16, max_size=16)

# AN10922's example, as in Proxmark3's tests.
SITE_KEY = h("00112233445566778899AABBCCDDEEFF")
UID, APPLICATION, SYSTEM_ID = h("04782E21801D80"), h("F54230"), h("4E585020416275")
CARD_KEY = h("A8DD63A3B89D54B37CA802473FDA9175")

# A published PN532 trace, with a key of zeros.
HOST_CHALLENGE = h("F44B26F5686F3A391CD38EBD10772281")
CARD_CHALLENGE = h("C05DDD714FD788A6B7B754F3C4D066E8")
TRACE = {
    h("90AA0000010000"): h("B969FDFE56FD91FC9DE6F6F213B8FD1E 91AF"),
    h("90AF000020 36AAD7DF6E436BA08D18613830A70D5AD43E3D3F4A8D47541EEE623A934E4774 00"): h(
        "800DB680BC146BD121D6578F2D2E2059 9100"
    ),
}

# What libfreefare 0.4.0 sends to enrol a card.
CREATE = h("90CA0000053042F50B8100")
SESSION_KEY = h("AC61D5A2A855D490E9738EDC8320547E")
CHANGE_KEY = h("90C4000021 00 7F4C6EFEFF1E340FB78992AEF42ACAD40B2DFEE304551A5072AFBB819B20BB2C 00")


def standard_cmac(key, data):
    mac = CMAC(AES(key))
    mac.update(data)
    return mac.finalize()


def card_in_application(challenge):
    card = activate(DesfireCard())
    card.draw_challenge = lambda: challenge
    assert card.apdu(CREATE) == card.apdu(h("905A0000033042F500")) == h("9100")
    return card


def test_the_host_follows_the_trace():
    session_key = play(desfire.authenticate(ZEROS, HOST_CHALLENGE), TRACE.__getitem__)
    assert session_key == h("F44B26F5C05DDD7110772281C4D066E8")


def test_the_card_follows_the_trace_and_gives_its_uid():
    card = card_in_application(CARD_CHALLENGE)
    assert {apdu: card.apdu(apdu) for apdu in TRACE} == TRACE
    assert card.apdu(h("9051000000")) == h("60408ED41669DB23332E2A9FA924C1EF 9100")


def test_the_checksums():
    assert crypto.crc(h("04440F3276318000")) == h("99CE1AD4")
    assert crypto.crc(h("C400") + CARD_KEY + h("01")) == h("42BB5F6E")


def test_key_derivation():
    assert crypto.derive_key(SITE_KEY, UID, APPLICATION, SYSTEM_ID) == CARD_KEY


def test_a_short_input_is_padded_to_two_blocks_unlike_in_the_standard_cmac():
    assert crypto.derive_key(SITE_KEY, UID, APPLICATION) == h("0DAA19EEEA04340DE38A20330013090D")
    assert standard_cmac(SITE_KEY, h("01 04782E21801D80 3042F5")).startswith(h("5351D428"))


@pytest.mark.parametrize("size", range(22))
def test_key_derivation_is_the_standard_cmac_only_beyond_one_block(size):
    data = h("01 04782E21801D80 3042F5") + b"s" * size
    key = crypto.derive_key(SITE_KEY, UID, APPLICATION, b"s" * size)
    assert (key == standard_cmac(SITE_KEY, data)) == (len(data) > 16)


def test_key_derivation_takes_31_bytes_at_most():
    with pytest.raises(ValueError, match="system_id can have at most 18 bytes"):
        crypto.derive_key(SITE_KEY, bytes(10), APPLICATION, bytes(19))


@given(blocks, st.binary(max_size=50))
def test_cmac_is_the_standard_one_by_default(key, data):
    assert crypto.cmac(key, data) == standard_cmac(key, data)


def test_the_host_enrols_as_libfreefare_does():
    assert next(desfire.create_application(APPLICATION)) == CREATE
    assert next(desfire.change_key(SESSION_KEY, CARD_KEY)) == CHANGE_KEY


def test_the_card_takes_its_key_from_libfreefare_once_and_only_undamaged():
    card = card_in_application(SESSION_KEY[4:8] + bytes(8) + SESSION_KEY[12:])
    challenge = SESSION_KEY[:4] + bytes(8) + SESSION_KEY[8:12]
    for apdu, status, key in [
        (CHANGE_KEY[:-2] + bytes(2), "911E", ZEROS),
        (CHANGE_KEY, "9100", CARD_KEY),
    ]:
        assert play(desfire.authenticate(ZEROS, challenge), card.apdu) == SESSION_KEY
        assert (card.apdu(apdu), card.keys) == (h(status), {"F54230": key})
        assert card.apdu(CHANGE_KEY) == h("91AE")


# readerd does not send AuthenticateEV2First. Its vectors, from AN12196 and AN12343, check the
# cipher and the CMAC against NXP's own figures.
EV2_HOST, EV2_CARD = h("13C5DB8A5930439FC3DEF9A4C675360F"), h("B9E2FC789B64BF237CCCAA20EC7E6E48")


def test_the_cipher_on_the_exchange_of_an12196():
    assert aes.decrypt(ZEROS, h("A04C124213C186F22399D33AC2A30215")) == EV2_CARD
    assert aes.encrypt(ZEROS, EV2_HOST + crypto.rotate(EV2_CARD)) == h(
        "35C3E05A752E0144BAC0DE51C1F22C56B34408A23D8AEA266CAB947EA8E0118D"
    )
    last = h("3FA64DB5446D1F34CD6EA311167F5E4985B89690C04A05F17FA7AB2F08120663")
    assert aes.decrypt(ZEROS, last)[:20] == h("9D00C4DF") + crypto.rotate(EV2_HOST)


@pytest.mark.parametrize(
    ("a", "b", "keys"),
    [
        (EV2_HOST, EV2_CARD, "1309C877509E5A215007FF0ED19CA564 4C6626F5E72EA694202139295C7A7FC7"),
        (
            h("B04D0787C93EE0CC8CACC8E86F16C6FE"),
            h("FA659AD0DCA738DD65DC7DC38612AD81"),
            "63DC07286289A7A6C0334CA31C314A04 774F26743ECE6AF5033B6AE8522946F6",
        ),
    ],
)
def test_cmac_on_the_session_keys_of_ev2(a, b, keys):
    mixed = bytes(x ^ y for x, y in zip(a[2:8], b[:6], strict=True))
    rest = h("00010080") + a[:2] + mixed + b[6:] + a[8:]
    assert crypto.cmac(ZEROS, h("A55A") + rest) + crypto.cmac(ZEROS, h("5AA5") + rest) == h(keys)


@given(blocks, blocks, blocks, st.booleans())
def test_a_card_is_verified_with_its_own_key_only(key, other, challenge, is_same):
    card = activate(DesfireCard())
    card.keys["F54230"] = key if is_same else other
    verified = play(desfire.verify(APPLICATION, key, challenge), card.apdu)
    assert verified is (card.keys["F54230"] == key)


@given(st.binary(max_size=20) | blocks, st.binary(max_size=20) | blocks)
def test_the_right_statuses_with_any_data_prove_nothing(first, proof):
    responses = iter([h("9100"), first + h("91AF"), proof + h("9100")])
    dialogue = desfire.verify(APPLICATION, CARD_KEY, HOST_CHALLENGE)
    assert play(dialogue, lambda _: next(responses)) is False


@pytest.mark.parametrize("damaged", TRACE)
def test_any_flipped_bit_of_the_trace_is_denied(damaged):
    for bit in range(18 * 8):
        changed = TRACE | {damaged: (int.from_bytes(TRACE[damaged]) ^ 1 << bit).to_bytes(18)}
        responses = iter(changed.values())
        dialogue = desfire.authenticate(ZEROS, HOST_CHALLENGE)
        assert play(dialogue, lambda _, responses=responses: next(responses)) is None


@pytest.mark.parametrize(
    ("apdu", "status"),
    [
        ("905A00000301020300", "91A0"),
        ("905A000002010200", "917E"),
        ("905A0000043042F500", "917E"),
        ("90", "917E"),
        ("90AA0000010100", "9140"),
        ("90AF000020" + "00" * 33, "911C"),
        ("9051000000", "91AE"),
        ("90CA0000050102030B8100", "919D"),
        ("90EE000000", "911C"),
    ],
)
def test_what_the_card_refuses(apdu, status):
    assert card_in_application(CARD_CHALLENGE).apdu(h(apdu)) == h(status)
