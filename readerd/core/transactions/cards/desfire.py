"""Verifies that a DESFire card holds its own key, and provisions a card with that key."""

from secrets import token_bytes

from readerd.cards import desfire
from readerd.cards.desfire import Status
from readerd.cards.desfire_crypto import BLOCK_SIZE, FACTORY_KEY, KEY_SIZE, derive_key
from readerd.core.transactions.cards.apdu import converse
from readerd.core.transactions.cards.guarded_memory import with_outcome
from readerd.drivers.access import CardAccess
from readerd.drivers.arrival_settings import Verification
from readerd.errors import (
    AuthenticationError,
    CardError,
    Outcome,
    ReaderdError,
    UnsupportedError,
    UsageError,
)
from readerd.events import Tag
from readerd.extras import require_extra
from readerd.values import to_hex

_OUTCOMES: dict[Outcome, str] = {
    "not_written": "nothing was written",
    "partial": "the application is written, but not its key: provision the card again",
    "unknown": "the card may be partly written: provision it again",
}


async def verify_card(access: CardAccess, verification: Verification, site_key: bytes) -> bool:
    """Returns whether the card proves that it holds the key that belongs to its uid.

    A card that is no DESFire, or has a random uid, does not. Raises a ReaderdError only if the
    proof could not be asked for, or the exchange broke off.
    """
    _require_aes(verification, site_key)
    try:
        key = _card_key(access.tag, verification, site_key)
        dialogue = desfire.verify(verification.application, key, token_bytes(BLOCK_SIZE))
        return await converse(access, dialogue)
    except UnsupportedError as error:
        # With a status code, the reader refused the command, which says nothing about the card.
        if error.code is not None:
            raise
        return False


async def provision_card(access: CardAccess, verification: Verification, site_key: bytes) -> bool:
    """Gives the card the application and its own key. Returns False if it had both already.

    It continues where an earlier run was cut off. Errors have an `outcome`.
    """
    provisioning = _Provisioning(access, verification.application)
    try:
        _require_aes(verification, site_key)
        return await provisioning.run(_card_key(access.tag, verification, site_key))
    except ReaderdError as error:
        outcome = provisioning.outcome
        raise with_outcome(error, outcome, _OUTCOMES[outcome]) from None


class _Provisioning:
    """One run of `provision_card`. `outcome` says what is on the card if the run stops now."""

    def __init__(self, access: CardAccess, application: bytes) -> None:
        self.outcome: Outcome = "not_written"
        self._access = access
        self._application = application
        self._name = f"application {to_hex(application)}"

    async def run(self, key: bytes) -> bool:
        """Does the steps that the card still lacks. Returns whether there were any."""
        status = await converse(self._access, desfire.select(self._application))
        if status == Status.NO_SUCH_APPLICATION:
            await self._create_application()
        elif status >> 8 != Status.OK >> 8:
            raise UnsupportedError(f"this is no DESFire card (it answered {status:04X})")
        elif await self._authenticate(key):
            return False
        await self._set_key(key)
        if not await self._authenticate(key):
            raise CardError("the card did not prove its new key")
        return True

    async def _create_application(self) -> None:
        await self._select(desfire.CARD_LEVEL, "its top level")
        self.outcome = "unknown"
        status = await converse(self._access, desfire.create_application(self._application))
        if status != Status.OK:
            self.outcome = "not_written"
            if status in (Status.AUTHENTICATION_ERROR, Status.NOT_PERMITTED):
                raise AuthenticationError(
                    f"only the holder of this card's master key may create {self._name}: ask the "
                    "card's issuer to create it, with an AES key of zeros",
                    code=status,
                )
            raise desfire.refusal(f"create {self._name}", status)
        self.outcome = "partial"

    async def _set_key(self, key: bytes) -> None:
        if not (session_key := await self._authenticate(FACTORY_KEY)):
            raise AuthenticationError(
                f"{self._name} has neither this card's key nor the factory's AES key: it was "
                "provisioned with another key or system_id, or belongs to another system"
            )
        before, self.outcome = self.outcome, "unknown"
        status = await converse(self._access, desfire.change_key(session_key, key))
        if status != Status.OK:
            self.outcome = before
            raise desfire.refusal("take its key", status)

    async def _authenticate(self, key: bytes) -> bytes | None:
        await self._select(self._application, self._name)
        return await converse(self._access, desfire.authenticate(key, token_bytes(BLOCK_SIZE)))

    async def _select(self, application: bytes, name: str) -> None:
        status = await converse(self._access, desfire.select(application))
        if status != Status.OK:
            raise desfire.refusal(f"select {name}", status)


def _require_aes(verification: Verification, site_key: bytes) -> None:
    require_extra("crypto")
    if len(site_key) != KEY_SIZE:
        raise UsageError(
            f"the key {verification.key} has {len(site_key)} bytes, and verify takes {KEY_SIZE}"
        )


def _card_key(tag: Tag, verification: Verification, site_key: bytes) -> bytes:
    """Raises UnsupportedError for a card that cannot have a key of its own."""
    if tag.uid_kind != "fixed":
        raise UnsupportedError(f"this card's uid is {tag.uid_kind}, so no key can be made from it")
    uid = bytes.fromhex(tag.uid)
    try:
        return derive_key(site_key, uid, verification.application, verification.system_id)
    except ValueError as error:
        raise UnsupportedError(str(error)) from None
