"""The driver on the real libpcsclite and pcscd."""

import asyncio
import re
import signal
import threading
from contextlib import asynccontextmanager, closing

import pytest
import yaml

import readerd
from readerd import testing
from readerd.drivers.pcsc import driver, link
from readerd.drivers.pcsc.libpcsclite import LibraryContext
from tests.support import process
from tests.support.hubs import online, status_of
from tests.support.machine import StandIn, in_process
from tests.support.pcscd import READER, Pcscd, require_pcscd
from tests.support.waiting import expect, until

KEY = "A0A1A2A3A4A5"


@pytest.fixture
async def pcscd(tmp_path):
    require_pcscd()
    async with Pcscd(tmp_path) as pcscd:
        await pcscd.start()
        yield pcscd


@asynccontextmanager
async def other_program():
    with closing(await asyncio.to_thread(LibraryContext)) as context:
        try:
            yield context
        finally:
            await asyncio.to_thread(context.disconnect, False)


def threads():
    return [one for one in threading.enumerate() if one.name.startswith("readerd:pcsc")]


async def test_from_scan_to_events_and_cards_on_the_real_process(pcscd, tmp_path, monkeypatch):
    StandIn(tmp_path, monkeypatch)
    found = yaml.safe_load((await in_process("scan", "--driver", "pcsc")).out)["readers"]
    desk, second_slot = found.values()
    assert (desk, second_slot["port"]) == (pcscd.settings(), "pcsc://Virtual PCD 00 01")
    config = process.write_config(tmp_path, {"desk": desk})
    assert f"{READER} can be read" in (await in_process("doctor", "-c", config)).out
    async with process.daemon(tmp_path, {"desk": desk}) as daemon:
        await expect(daemon, "online")
        card = pcscd.place(testing.UltralightCard())
        (arrival,) = await expect(daemon, f"arrived {card.uid}")
        assert (arrival["technology"], arrival["product"]) == ("iso14443a", "mifare_ultralight")
        async with (
            readerd.connect(tmp_path / "readerd.sock") as hub,
            hub.reader("desk").transaction() as selected,
        ):
            await selected.write_ndef(url="https://example.com/a")
            assert "https://example.com/a" in str(await selected.read_ndef())
        assert b"example.com/a" in card.memory
        # Only the event counter tells a stopped process that the card was away.
        daemon.process.send_signal(signal.SIGSTOP)
        async with other_program() as other:
            pcscd.remove()
            await until(lambda: not other.wait(READER, 0, 0).has_card)
            pcscd.place(card)
            await until(lambda: other.wait(READER, 0, 0).has_card)
        daemon.process.send_signal(signal.SIGCONT)
        await expect(daemon, f"departed {card.uid} reported", f"arrived {card.uid}")
        assert await daemon.stop() == 0


async def test_a_published_card_and_one_with_an_unknown_atr(pcscd):
    atr = bytes.fromhex("3B 8F 80 01 80 4F 0C A0 00 00 03 06 03 00 02 00 00 00 00 69")
    pcscd.on_request = {bytes.fromhex("FFCA000000"): bytes.fromhex("5A0D1B35 9000")}.get
    async with online(pcscd) as (_, events):
        pcscd.place(testing.ClassicCard(), atr)
        (arrival,) = await expect(events, "arrived 5A0D1B35")
        assert (arrival.product, arrival.fresh) == ("mifare_classic_4k", True)
        pcscd.remove()
        await expect(events, "departed 5A0D1B35 reported")
        pcscd.place(testing.ClassicCard(), bytes.fromhex("3B 02 14 50"))  # T=0, and unknown
        (arrival,) = await expect(events, "arrived 5A0D1B35")
        assert (arrival.technology, arrival.product) == ("unknown", None)


async def test_classic_with_a_wrong_key_a_dump_and_a_card_torn_away(pcscd):
    card = testing.ClassicCard()
    card.protect(4, key_a=KEY)
    async with online(pcscd, keys={"staff": KEY}) as (hub, events):
        pcscd.place(card)
        await expect(events, f"arrived {card.uid}")
        async with hub.reader("door").transaction() as selected:
            with pytest.raises(readerd.AuthenticationError):
                await selected.read(4)
            await selected.write(4, b"A" * 16, key="staff")
            dump = await selected.dump()
            assert b"".join(entry.data for entry in dump.entries[4:6]) == b"A" * 16 + bytes(16)
            pcscd.on_request = lambda apdu: pcscd.remove() if apdu[1] == 0xD6 else None
            with pytest.raises(readerd.NoCardError) as raised:
                await selected.write(5, b"B" * 16, key="staff")
            assert raised.value.outcome == "unknown"
            other = pcscd.place(testing.ClassicCard("01020304"))
            pcscd.on_request, before = None, bytes(other.memory)
            await expect(events, f"departed {card.uid} reported")
            with pytest.raises(readerd.NoCardError):
                await selected.write(8, b"C" * 16)
        await expect(events, "arrived 01020304")
        assert other.memory == before


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
async def test_pcscd_ends_and_comes_back_under_a_resting_card(pcscd, how):
    async with online(pcscd) as (hub, events):
        card = pcscd.place(testing.ClassicCard())
        await expect(events, f"arrived {card.uid}")
        await pcscd.stop(how)
        await expect(events, f"departed {card.uid} reader_lost", "offline")

        async def names_the_cause():
            return "pcscd is not running" in (await status_of(hub)).reason

        await until(names_the_cause)
        await pcscd.start()
        pcscd.place(card)
        await expect(events, "online", f"arrived {card.uid} resumed")
    await until(lambda: not threads())


async def test_a_frozen_pcscd_is_offline_and_costs_no_more_threads(pcscd, monkeypatch):
    attempts, open_link = [], driver.PcscDriver.open_link
    monkeypatch.setattr(driver, "PROBE_AFTER", 0.1)
    async with online(pcscd) as (_, events):
        with monkeypatch.context() as patch:
            patch.setattr(link, "CALL_TIMEOUT", 0.1)
            patch.setattr(
                driver.PcscDriver, "open_link", lambda self: attempts.append(1) or open_link(self)
            )
            pcscd.send_signal(signal.SIGSTOP)
            (event,) = await expect(events, "offline")
            assert "pcscd does not answer" in event.reason
            await until(lambda: len(attempts) >= 2)
            assert len(threads()) <= 2
        pcscd.send_signal(signal.SIGCONT)
        await expect(events, "online")


async def test_the_reader_is_shared_outside_a_transaction(pcscd, monkeypatch):
    async with online(pcscd) as (hub, events), other_program() as other:
        card = pcscd.place(testing.ClassicCard())
        await expect(events, f"arrived {card.uid}")
        async with hub.reader("door").transaction() as selected:
            await selected.read(4)
            connecting = asyncio.create_task(asyncio.to_thread(other.connect, READER))
            await selected.read(5, 20)
            assert not connecting.done()
        await connecting
        # The authentication has not outlived the transaction.
        assert await asyncio.to_thread(other.transmit, bytes.fromhex("FFB0001810")) == b"\x63\0"
        with monkeypatch.context() as patch:
            patch.setattr(link, "CALL_TIMEOUT", 0.2)
            with pytest.raises(readerd.ReaderTimeoutError, match="another program keeps the card"):
                async with hub.reader("door").transaction():
                    pass
        await asyncio.to_thread(other.disconnect, True)
        async with hub.reader("door").transaction() as selected:
            assert await selected.read(4) == bytes(16)
        pcscd.remove()
        await expect(events, f"departed {card.uid} reported")


async def test_verify_and_read_ndef_on_arrival(pcscd):
    site_key, genuine = "00112233445566778899AABBCCDDEEFF", testing.DesfireCard()
    genuine.provision("F54230", site_key)
    sticker = testing.UltralightCard()
    sticker.memory[21:38] = bytes.fromhex("03 0E D1 01 0A 55 04") + b"a.example\xfe"
    settings = {"verify": {"application": "F54230", "key": "site"}, "read": "ndef"}
    async with online(pcscd, keys={"site": site_key}, **settings) as (_, events):
        arrivals = []
        for card in (genuine, testing.DesfireCard("04000000000001"), sticker):
            pcscd.place(card)
            arrivals += await expect(events, f"arrived {card.uid}")
            pcscd.remove()
            await expect(events, f"departed {card.uid} reported")
    assert [one.verified for one in arrivals] == [True, False, False]
    assert arrivals[0].product == "mifare_desfire"
    assert [record["url"] for record in arrivals[2].data["records"]] == ["https://a.example"]


async def test_lights_without_a_card_name_the_missing_option(pcscd, monkeypatch):
    monkeypatch.setattr(driver, "_HAS_LIGHTS", re.compile("Virtual"))
    async with online(pcscd) as (hub, events):
        with pytest.raises(readerd.UnsupportedError, match="ifdDriverOptions"):
            await hub.reader("door").signal("ok")
        card = pcscd.place(testing.ClassicCard())
        await expect(events, f"arrived {card.uid}")
        await hub.reader("door").signal("ok")
        assert bytes.fromhex("FF 00 40 0E 04 00 00 00 00") in pcscd.requests
