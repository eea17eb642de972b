import pytest

import readerd
from readerd.cards.dump_file import parse_dump, to_json
from readerd.testing import ClassicCard
from tests.support.rigs import MASTER, MIFARE, STAFF, on_families

h = bytes.fromhex
BLOCK = b"sixteen letters."
UNKNOWN = "C0C1C2C3C4C5"
pytestmark = on_families(*MIFARE)


async def test_reads_cross_sectors_and_end_with_the_card(rig):
    async with rig() as r:
        for size, blocks, uid in [("mini", 20, "01020304"), ("4k", 256, "04A1B2C3D4E580")]:
            r.simulator.remove()
            own = r.simulator.place(ClassicCard(uid, size))
            async with r.door.transaction() as card:
                await card.write(blocks - 2, BLOCK)
                data = await card.read(blocks - 18, 17)
                assert (len(data), data[-16:]) == (17 * 16, BLOCK)
                assert own.memory[-32:-16] == BLOCK
                with pytest.raises(readerd.UsageError, match=f"0 to {blocks - 1}"):
                    await card.read(blocks - 1, 2)


async def test_keys_and_access_bits(rig):
    async with rig() as r, r.door.transaction() as card:
        r.card.protect(4, STAFF, MASTER, "787788")
        for key in (None, UNKNOWN):
            with pytest.raises(readerd.AuthenticationError) as caught:
                await card.read(4, key=key)
            assert caught.value.code is not None
            assert UNKNOWN not in str(caught.value).upper()
        with pytest.raises(readerd.CardError, match="nothing was written") as caught:
            await card.write(5, BLOCK, key="staff")
        assert (type(caught.value), caught.value.outcome) == (readerd.CardError, "not_written")
        await card.write(5, BLOCK, key="master", key_type="B")
        for key in ("staff", "a0:a1:a2:a3:a4:a5", h(STAFF)):
            assert await card.read(5, key=key) == BLOCK


async def test_guards_refuse_before_a_byte_is_sent(rig):
    async with rig() as r, r.door.transaction() as card:
        r.simulator.wire.received.clear()
        for error, words, address, data, options in [
            (readerd.GuardError, "maker's block", 0, BLOCK, {}),
            (readerd.GuardError, "trailer", 4, BLOCK * 4, {}),
            (readerd.GuardError, "contradict", 6, BLOCK * 2, {"force": True}),
            (readerd.UsageError, "15 bytes", 4, BLOCK[1:], {}),
            (readerd.UsageError, "past the end", 64, BLOCK, {}),
            (readerd.UsageError, "address", -1, BLOCK, {}),
            (readerd.UsageError, "takes 6", 4, BLOCK, {"key": "01020304"}),
            (readerd.UsageError, "door, master, staff", 4, BLOCK, {"key": "stuff"}),
        ]:
            with pytest.raises(error, match=words):
                await card.write(address, data, **options)
        with pytest.raises(readerd.GuardError):
            await card.write_value(7, 1)
        with pytest.raises(readerd.UnsupportedError):
            await card.transceive(h("00A40400"))
        assert not r.simulator.wire.received


async def test_a_forced_trailer_is_proved_with_its_new_keys(rig):
    async with rig() as r, r.door.transaction() as card:
        await card.write(6, BLOCK + h(f"{STAFF} 78778869 {MASTER}") + BLOCK, force=True)
        assert await card.read(6, key="staff") + await card.read(8) == BLOCK * 2
        r.card.protect(8, access="F78F00")  # key B may change the keys, but not the access bits
        with pytest.raises(readerd.CardError) as caught:
            await card.write(11, h(f"{STAFF} 78778869 {MASTER}"), key_type="B", force=True)
        assert caught.value.outcome == "unknown"


async def test_a_write_that_stops_says_how_far_it_got(rig):
    async with rig() as r, r.door.transaction() as card:
        r.card.protect(4, access="BF0784")  # block 6 is read-only
        with pytest.raises(readerd.CardError, match="so far: blocks 4 to 5") as caught:
            await card.write(4, BLOCK * 3)
        assert (caught.value.outcome, caught.value.written) == ("partial", 2)
        assert r.card.memory[64:112] == BLOCK * 2 + bytes(16)


async def test_value_blocks(rig):
    async with rig() as r, r.door.transaction() as card:
        with pytest.raises(readerd.CardError, match="not a value block"):
            await card.increment(4, 1)
        await card.write_value(4, 10)
        assert (await card.increment(4, 5), await card.decrement(4, 20)) == (15, -5)
        assert r.card.memory[64:68] == h("FBFFFFFF")
        with pytest.raises(readerd.UsageError, match="does not fit"):
            await card.decrement(4, 2**31 - 1)
        r.card.protect(4, access="787788")
        with pytest.raises(readerd.CardError, match="still -5") as caught:
            await card.increment(4, 1)
        assert (caught.value.outcome, await card.read_value(4)) == ("not_written", -5)


async def test_dump_and_restore(rig):
    source, target = ClassicCard(size="mini"), ClassicCard("01020304", "mini")
    source.memory[64:80] = source.memory[128:144] = source.memory[192:208] = BLOCK
    source.protect(4, STAFF, MASTER, "787788")
    source.protect(8, UNKNOWN, UNKNOWN)
    source.protect(12, UNKNOWN, MASTER, "0F00FF")  # only key B reads
    target.memory[128:144] = b"must stay intact"
    target.protect(4, STAFF, MASTER, "787788")
    async with rig(source) as r:
        progress = []
        async with r.door.transaction() as card:
            dump = await card.dump(progress=lambda *step: progress.append(step))
        assert progress[-1] == (20, 20)
        assert [entry.address for entry in dump.entries if entry.data is None] == [8, 9, 10, 11]
        assert STAFF.encode() not in to_json(dump)
        r.simulator.remove()
        r.simulator.place(target)
        expected = bytearray(target.memory)
        expected[64:80] = expected[192:208] = BLOCK
        async with r.door.transaction() as card:
            report = await card.restore(dump, force=True)
        assert target.memory == expected
        assert (report.written, "zeros" in report.skipped[7]) == (11, True)


async def test_restore_checks_everything_first(rig):
    source = ClassicCard("01020304", "mini")
    source.memory[16:32] = BLOCK
    source.protect(4, STAFF, MASTER, "787788")
    image = bytes(source.memory)
    async with rig(ClassicCard(size="mini")) as r, r.door.transaction() as card:
        r.card.protect(16, UNKNOWN, UNKNOWN)
        before = bytes(r.card.memory)
        for error, content in [
            (readerd.UsageError, bytes(ClassicCard().memory)),
            (readerd.GuardError, image[:-10] + b"\0" + image[-9:]),
            (readerd.AuthenticationError, image),
        ]:
            with pytest.raises(error) as caught:
                await card.restore(parse_dump(content), force=True)
            assert (caught.value.outcome, r.card.memory) == ("not_written", before)
        await card.restore(parse_dump(image), keys=[UNKNOWN])
        assert r.card.memory == before[:16] + BLOCK + before[32:]
        await card.restore(parse_dump(image), keys=[UNKNOWN], force=True)
        assert r.card.memory == before[:16] + image[16:]


async def test_a_torn_write_is_not_called_unwritten(rig):
    async with rig() as r, r.door.transaction() as card:

        def tear(address, data):
            r.card.memory[16 * address : 16 * address + 8] = data[:8]
            r.card.ignore()

        r.card.write = tear
        with pytest.raises(readerd.CardError) as caught:
            await card.write(4, BLOCK)
        assert caught.value.outcome == "unknown"
