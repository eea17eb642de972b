"""The simulated DESFire, with python-desfire as the host."""

import pytest
from desfire import DESFire, DESFireKey, diversify_key
from desfire.devices.base import Device
from desfire.enums import DESFireKeySettings, DESFireKeyType
from desfire.exceptions import DESFireCommunicationError
from desfire.schemas import KeySettings

from readerd.core.transactions.cards.desfire import provision_card, verify_card
from readerd.drivers.arrival_settings import Verification
from readerd.testing import DesfireCard
from tests.support.apdus import DirectAccess, activate

h = bytes.fromhex
SITE_KEY = h("00112233445566778899AABBCCDDEEFF")
# python-desfire does not reverse an application id, as libfreefare and readerd do.
AS_SENT = "3042F5"
AES = KeySettings(
    key_type=DESFireKeyType.DF_KEY_AES,
    settings=[DESFireKeySettings.KS_ALLOW_CHANGE_MK, DESFireKeySettings.KS_LISTING_WITHOUT_MK],
)
with_system_ids = pytest.mark.parametrize("system_id", ["", "4E585020416275", "AB" * 21])


class Reader(Device):
    """Wraps python-desfire's native frames, whose status comes first, in APDUs."""

    def __init__(self, card):
        self.card = activate(card)

    def transceive(self, frame):
        data = [len(frame) - 1, *frame[1:]] if frame[1:] else []
        response = self.card.apdu(bytes([0x90, frame[0], 0, 0, *data, 0]))
        return [response[-1], *response[:-2]]


def their_key(card, system_id):
    data = h(f"01 {card.uid} {AS_SENT} {system_id}")
    return DESFireKey(AES, diversify_key(list(SITE_KEY), list(data)))


@with_system_ids
async def test_it_authenticates_to_a_card_that_readerd_provisioned(system_id):
    card = DesfireCard()
    verification = Verification(application="F54230", key="site", system_id=h(system_id))
    await provision_card(DirectAccess(card), verification, SITE_KEY)
    host = DESFire(Reader(card))
    host.select_application(AS_SENT)
    with pytest.raises(DESFireCommunicationError, match="AuthentError"):
        host.authenticate(0, DESFireKey(AES, bytes(16)))
    host.authenticate(0, their_key(card, system_id))
    # Twice, because the second answer depends on the IV that the first one left.
    assert bytes(host.get_real_uid()) == bytes(host.get_real_uid()) == card.uid_bytes


@with_system_ids
async def test_readerd_verifies_a_card_whose_key_it_set(system_id):
    card = DesfireCard()
    card.keys["F54230"] = bytes(16)
    host = DESFire(Reader(card))
    host.select_application(AS_SENT)
    host.authenticate(0, DESFireKey(AES, bytes(16)))
    host.change_key(0, DESFireKey(AES, bytes(16)), their_key(card, system_id), 1)
    verification = Verification(application="F54230", key="site", system_id=h(system_id))
    assert await verify_card(DirectAccess(card), verification, SITE_KEY)
