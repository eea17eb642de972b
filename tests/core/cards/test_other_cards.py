import pytest

import readerd
from readerd.testing import Iso15693Card, ProcessorCard, TypeBCard
from tests.support.rigs import MIFARE, VICINITY, on_families

h = bytes.fromhex


@on_families(*VICINITY)
async def test_iso15693(rig):
    async with rig(Iso15693Card(blocks=8, block_size=8)) as r, r.door.transaction() as card:
        r.card.locked.add(7)
        with pytest.raises(readerd.CardError, match="locked") as caught:
            await card.write(6, b"one ok, one not.")
        assert (caught.value.outcome, caught.value.written) == ("partial", 1)
        assert await card.read(6, 2) == b"one ok, " + bytes(8)
        assert b"".join((await card.dump()).contents().values()) == r.card.memory
        with pytest.raises(readerd.UsageError, match="past the end"):
            await card.read(8)


@on_families(*VICINITY)
async def test_a_second_iso15693_card_is_never_written(rig):
    async with rig(Iso15693Card()) as r, r.door.transaction(uid=r.card.uid) as card:
        await card.read(0)
        other = r.simulator.place(Iso15693Card("E004010000000001"))
        try:
            await card.write(0, b"mine")
        except readerd.WrongCardError as error:
            assert error.outcome == "not_written"
        else:
            assert r.card.memory[:4] == b"mine"
        assert not any(other.memory)


@on_families(*MIFARE)
@pytest.mark.parametrize("kind", [ProcessorCard, TypeBCard])
async def test_apdus(rig, kind):
    async with rig(kind(), also_type_b=True) as r, r.door.transaction() as card:
        for data in (b"", bytes(range(250))):
            assert await card.transceive(h("00 D6 00 00 00") + data) == data + h("9000")
        with pytest.raises(readerd.UnsupportedError):
            await card.read(0)
        heard = []
        r.simulator.remove()
        r.simulator.place(kind("01020304", heard.append))
        for _ in range(2):
            with pytest.raises(readerd.CardError):
                await card.transceive(h("00 A4 04 00"))
        assert not heard
