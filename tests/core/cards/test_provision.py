import os
from contextlib import asynccontextmanager, suppress
from functools import partial
from itertools import count

import pytest
import structlog

import readerd
from readerd.cards import aes
from readerd.core.transactions.cards.desfire import provision_card, verify_card
from readerd.drivers.arrival_settings import Verification
from readerd.drivers.schlegel.commands import Apdu
from readerd.testing import (
    ClassicCard,
    DesfireCard,
    ParsecSimulator,
    PcscSimulator,
    ProcessorCard,
    SchlegelSimulator,
)
from tests.support.apdus import DirectAccess
from tests.support.transports import TRANSPORTS, hub_over
from tests.support.waiting import expect, skip_to

h = bytes.fromhex
SITE_KEY = h("00112233445566778899AABBCCDDEEFF")
CARD_KEY = h("A8DD63A3B89D54B37CA802473FDA9175")
VERIFY = {"application": "F54230", "key": "site", "system_id": "4E585020416275"}
OTHERS = {"010203": b"another system's"}
ON_EACH_READER = pytest.mark.parametrize(
    "family", [SchlegelSimulator, ParsecSimulator, PcscSimulator]
)


def provision(access):
    return provision_card(access, Verification(**VERIFY), SITE_KEY)


def card_with(keys, uid="04782E21801D80", free_create=True):
    card = DesfireCard(uid)
    card.keys, card.free_create = dict(keys), free_create
    return card


@asynccontextmanager
async def desk(family, transport, folder, verify=VERIFY):
    async with family() as simulator:
        quick = {} if family is PcscSimulator else {"interval": "10ms", "hold": "50ms"}
        readers = {"desk": simulator.settings(verify=verify, **quick)}
        config = {"readers": readers, "keys": {"site": SITE_KEY.hex()}}
        async with hub_over(transport, config, folder) as hub, hub.subscribe(since=0) as events:
            await expect(events, "online")
            yield simulator, hub.reader("desk"), events


@ON_EACH_READER
@pytest.mark.parametrize("transport", TRANSPORTS)
async def test_a_card_gets_its_key_once_and_keeps_the_rest(family, transport, tmp_path):
    async with desk(family, transport, tmp_path) as (simulator, reader, events):
        own = card_with(OTHERS)
        own.format_ndef(h("D1010D55046578616D706C652E636F6D2F"))
        simulator.place(own)
        await expect(events, f"arrived {own.uid}")
        async with reader.transaction() as card:
            for is_new in (True, False):
                assert (await card.read_ndef())[0].url == "https://example.com/"
                assert await card.provision() is is_new
        assert own.keys == OTHERS | {"F54230": CARD_KEY}


async def test_it_continues_after_the_card_left_before_or_after_any_apdu():
    seen = set()
    for steps in count():
        own = card_with(OTHERS)
        try:
            await provision(DirectAccess(own, steps))
            break
        except readerd.NoCardError as error:
            seen.add((error.outcome, key := own.keys.get("F54230")))
        verified = await verify_card(DirectAccess(own), Verification(**VERIFY), SITE_KEY)
        assert verified is (key == CARD_KEY)
        assert await provision(DirectAccess(own)) is not verified
        assert own.keys == OTHERS | {"F54230": CARD_KEY}
    unknown = {("unknown", key) for key in (None, bytes(16), CARD_KEY)}
    assert seen == {("not_written", None), ("partial", bytes(16)), *unknown}


@ON_EACH_READER
async def test_it_continues_after_the_card_was_pulled_at_any_request(family, tmp_path):
    async with desk(family, "in-process", tmp_path) as (simulator, reader, _):
        for step in count():
            simulator.remove()
            own, requests, is_done = simulator.place(DesfireCard()), count(), False
            async with reader.transaction() as card:
                simulator.on_request = lambda _, step=step, requests=requests: (
                    next(requests) == step and simulator.remove()
                )
                with suppress(readerd.NoCardError):
                    is_done = await card.provision()
                simulator.on_request = None
            simulator.place(own)
            async with reader.transaction() as card:
                await card.provision()
            assert own.keys == {"F54230": CARD_KEY}
            if is_done:
                break
        assert step >= 10


@ON_EACH_READER
async def test_a_card_swapped_in_at_any_request_is_unchanged(family, tmp_path):
    async with desk(family, "in-process", tmp_path) as (simulator, reader, _):
        for step in count():
            simulator.remove()
            simulator.place(DesfireCard())
            other, requests, is_done = card_with({"F54230": bytes(16)}, "04" * 7), count(), False

            def swap(_, step=step, requests=requests, other=other):
                if next(requests) == step:
                    simulator.remove()
                    simulator.place(other)

            async with reader.transaction() as card:
                simulator.on_request = swap
                for _attempt in range(2):
                    with suppress(readerd.NoCardError):
                        is_done |= await card.provision()
                simulator.on_request = None
            assert other.keys == {"F54230": bytes(16)}
            if is_done:
                break


async def test_an_application_that_the_issuer_created_gets_the_key():
    own = card_with({"F54230": bytes(16)}, free_create=False)
    assert await provision(DirectAccess(own))
    assert own.keys == {"F54230": CARD_KEY}


FULL = {f"{number:06X}": bytes(16) for number in range(1, 29)}


@pytest.mark.parametrize(
    ("own", "error", "cause"),
    [
        (card_with({"F54230": b"another site key"}), readerd.AuthenticationError, "neither"),
        (card_with({}, free_create=False), readerd.AuthenticationError, "master key"),
        (card_with(FULL), readerd.CardError, "91CE, too many applications"),
        (card_with({}, "08010203"), readerd.UnsupportedError, "uid is random"),
    ],
)
async def test_a_card_that_cannot_be_provisioned_is_unchanged(own, error, cause):
    before = dict(own.keys)
    with pytest.raises(error, match=f"{cause}.*; nothing was written") as caught:
        await provision(DirectAccess(own))
    assert (caught.value.outcome, own.keys) == ("not_written", before)


@pytest.mark.parametrize("status", ["9100", "9000", "6E00"])
async def test_a_card_that_only_sends_a_status_is_never_sent_a_key(status):
    access = DirectAccess(ProcessorCard(application=lambda _: h(status)))
    with pytest.raises(readerd.ReaderdError, match="nothing was written"):
        await provision(access)
    assert {apdu[1] for apdu, _ in access.exchanges} <= {0x5A, 0xAA}


@pytest.mark.parametrize(("status", "cause"), [("9100", "prove its new key"), ("919D", "take")])
async def test_a_card_that_does_not_store_its_key_is_an_error(status, cause):
    own = DesfireCard()
    answer = own.application
    own.application = lambda apdu: h(status) if apdu[1] == 0xC4 else answer(apdu)
    with pytest.raises(readerd.CardError, match=cause):
        await provision(DirectAccess(own))


@pytest.mark.parametrize(
    ("verify", "cause"), [(None, "needs the setting `verify`"), (VERIFY, "takes no APDUs")]
)
async def test_a_reader_without_verify_and_a_card_without_apdus(verify, cause, tmp_path):
    async with desk(SchlegelSimulator, "socket", tmp_path, verify) as (simulator, reader, _):
        simulator.place(ClassicCard())
        async with reader.transaction() as card:
            with pytest.raises(readerd.UsageError, match=cause) as caught:
                await card.provision()
        assert caught.value.outcome == "not_written"


@pytest.mark.parametrize("family", [SchlegelSimulator, ParsecSimulator])
@pytest.mark.parametrize("wire", ["clean", "echo", "corrupt"])
async def test_no_key_or_challenge_is_in_a_capture_log_or_error(
    family, wire, tmp_path, secrets, monkeypatch
):
    errors, frames = [], []
    foreign, last = card_with({"F54230": b"another site key"}, "04" * 7), ClassicCard()
    with structlog.testing.capture_logs() as logs:
        async with (
            desk(family, "in-process", tmp_path) as (simulator, reader, events),
            reader._backend.traffic("desk") as traffic,
        ):
            simulator.wire.echo = wire == "echo"
            for own in (DesfireCard(), foreign):
                simulator.place(own)
                await skip_to(events, "arrived")
                if wire == "corrupt" and own is foreign:
                    monkeypatch.setattr(Apdu, "TIMEOUT", 0.3)
                    own.draw_challenge = partial(damage_next_frame, simulator.wire, count())
                try:
                    async with reader.transaction() as card:
                        await card.provision()
                except readerd.ReaderdError as error:
                    errors.append(error)
                simulator.remove()
                await skip_to(events, "departed")
            simulator.place(last)
            async for frame in traffic:
                frames.append(frame)
                if last.uid_bytes in frame.data:
                    break
    assert len(errors) == 1 and len(secrets) > 20
    shown = repr([errors, logs, [frame.summary for frame in frames]]).upper()
    shown += b"".join(frame.data for frame in frames).hex().upper()
    parts = {secret[start : start + 6] for secret in secrets for start in range(len(secret) - 5)}
    assert [part for part in parts if part.count(0) < 2 and part.hex().upper() in shown] == []


@pytest.fixture
def secrets(monkeypatch):
    """Every key, challenge and cryptogram that either side uses."""
    seen, encrypt = set(), aes.encrypt

    def spy(key, data, iv=aes.ZERO_IV):
        result = encrypt(key, data, iv)
        # What the site's key encrypts is the uid and the application id, which are no secret.
        seen.update([key, result] if key == SITE_KEY else [key, data, result])
        return result

    monkeypatch.setattr(aes, "encrypt", spy)
    return seen


def damage_next_frame(wire, calls):
    wire.corrupt = int(next(calls) == 0)
    return os.urandom(16)
