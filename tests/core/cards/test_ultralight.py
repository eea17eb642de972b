import pytest

import readerd
from readerd.testing import UltralightCard
from tests.support.rigs import MIFARE, on_families

h = bytes.fromhex
pytestmark = on_families(*MIFARE)


async def test_each_size_is_found_and_its_last_pages_are_guarded(rig):
    async with rig() as r:
        for model, user_end, pages in [
            ("ultralight", 16, 16),
            ("ultralight_c", 40, 48),
            ("ntag213", 40, 45),
            ("ntag215", 130, 135),
            ("ntag216", 226, 231),
        ]:
            r.simulator.remove()
            own = r.simulator.place(UltralightCard(model=model))
            async with r.door.transaction() as card:
                await card.write(user_end - 2, b"last two")
                assert await card.read(user_end - 7, 7) == bytes(20) + b"last two"
                before = bytes(own.memory)
                for page in [*range(4), *range(user_end, pages)]:
                    with pytest.raises(readerd.GuardError):
                        await card.write(page, b"\xff" * 4)
                with pytest.raises(readerd.UsageError):
                    await card.write(user_end - 1, bytes(8))
                with pytest.raises(readerd.UsageError, match="past the end"):
                    await card.read(pages)
                assert own.memory == before


async def test_locks_passwords_and_what_the_card_cannot_do(rig):
    async with rig(UltralightCard()) as r, r.door.transaction() as card:
        await card.write(2, h("0000 0001"), force=True)
        with pytest.raises(readerd.CardError, match="locked") as caught:
            await card.write(7, b"two page")
        assert (caught.value.outcome, caught.value.written) == ("partial", 1)
        await card.write(43, b"pass", force=True)
        assert r.card.memory[172:176] == b"pass"
        for attempt in (card.read(42, 2), card.read(4, key="staff"), card.read_value(4)):
            with pytest.raises(readerd.UnsupportedError):
                await attempt


async def test_a_read_never_rolls_over_at_a_protected_page(rig):
    own = UltralightCard(model="ntag216")
    own.memory[-13:-11] = bytes([50, 0x80])
    async with rig(own) as r, r.door.transaction() as card:
        with pytest.raises(readerd.CardError, match="page 50"):
            await card.read(48, 4)
        assert set((await card.dump()).contents()) == set(range(50))


async def test_restore_locks_last_and_never_writes_the_password(rig):
    source, target = UltralightCard(), UltralightCard("04010203040506")
    source.memory[32:36] = b"data"
    source.memory[10:12] = h("F8FF")
    source.memory[-13] = 4
    async with rig(source) as r:
        async with r.door.transaction() as card:
            dump = await card.dump()
        r.simulator.remove()
        r.simulator.place(target)
        async with r.door.transaction() as card:
            assert set((await card.restore(dump, force=True)).skipped) == {0, 1, 43, 44}
        assert target.memory[10:] == source.memory[10:]


async def test_ndef(rig):
    async with rig(UltralightCard()) as r:
        async with r.door.transaction() as card:
            assert await card.read_ndef() == []
            await card.write_ndef(url="https://a.example")
            stored = h("01 03 A0 0C 34  03 0E  D1 01 0A 55 04") + b"a.example\xfe"
            assert r.card.memory[16:].startswith(stored)
            assert [record.url for record in await card.read_ndef()] == ["https://a.example"]
            with pytest.raises(readerd.UsageError, match="room for 139"):
                await card.write_ndef(text="x" * 140)
            r.card.memory[22] = 0xF0
            with pytest.raises(readerd.CardError, match="damaged"):
                await card.read_ndef()
            r.card.memory[15] = 0x0F
            with pytest.raises(readerd.CardError, match="read-only"):
                await card.write_ndef(text="x")
        r.simulator.remove()
        r.simulator.place(UltralightCard(model="ntag215"))
        async with r.door.transaction() as card:
            await card.write_ndef(text="Tür " * 60, language="de")
            (record,) = await card.read_ndef()
            assert (record.text, record.language) == ("Tür " * 60, "de")
        r.simulator.remove()
        r.simulator.place(UltralightCard(model="ultralight"))
        async with r.door.transaction() as card:
            with pytest.raises(readerd.CardError, match="force E1100600 into page 3"):
                await card.write_ndef(text="x")


async def test_a_card_pulled_during_an_ndef_write_holds_a_whole_message_or_none(rig):
    async with rig(UltralightCard()) as r:
        async with r.door.transaction() as card:
            await card.write_ndef(text="the old one")
        old, seen = bytes(r.card.memory), []
        r.simulator.on_request = lambda request: seen.append(bytes(r.card.memory))
        async with r.door.transaction() as card:
            await card.write_ndef(text="a new and longer one")
            r.simulator.on_request = None
            texts = set()
            for memory in {old, *seen}:
                r.card.memory[:] = memory
                texts.add(tuple(record.text for record in await card.read_ndef()))
        assert texts == {("the old one",), (), ("a new and longer one",)}


@pytest.mark.parametrize(
    ("model", "page", "data"), [("ultralight_c", 41, "01000000"), ("ntag213", 40, "00000100")]
)
async def test_a_refused_write_is_no_success_where_reading_back_shows_little(
    rig, model, page, data
):
    own = UltralightCard(model=model)
    own.write_page = lambda page, data: own.refuse()
    async with rig(own) as r, r.door.transaction() as card:
        with pytest.raises(readerd.CardError):
            await card.write(page, h(data), force=True)


async def test_a_card_of_no_known_size_is_guarded_past_the_smaller_user_memory(rig):
    own = UltralightCard()
    own.pages = 46  # as an NTAG213 TT
    own.memory[176:176] = bytes(4)
    own.memory[-16:-8] = h("040000FF 00000000")
    async with rig(own) as r, r.door.transaction() as card:
        await card.write(39, b"last")
        for page in range(40, 46):
            with pytest.raises(readerd.GuardError):
                await card.write(page, b"\xff" * 4)
