import asyncio

import pytest

from readerd.cli.main import cli
from readerd.testing import ClassicCard, Iso15693Card
from tests.support.command_line import site
from tests.support.hubs import status_of
from tests.support.waiting import expect, until

BLOCK = "00112233445566778899AABBCCDDEEFF"


@pytest.mark.parametrize("name", ["read", "write", "ndef", "dump", "restore"])
def test_every_card_command_can_wait(name):
    assert "wait" in [option.name for option in cli.get_command(None, name).params]


async def test_write_waits_for_longer_than_the_daemon_may_be_silent(tmp_path, monkeypatch):
    monkeypatch.setattr("readerd.client.channel.SILENCE_TIMEOUT", 1.5)

    async def has_looked_three_times():
        return (await status_of(hall.hub)).commands >= 3

    async with site(tmp_path) as hall:
        writing = asyncio.create_task(hall.run("write", "door", 4, BLOCK, "--wait", "30s"))
        await until(has_looked_three_times)
        card = hall.door.place(ClassicCard())
        result = await writing
    assert (result.status, result.err) == (0, "wrote 16 bytes to DB09746D\n")
    assert card.memory[64:80].hex().upper() == BLOCK


async def test_the_wait_ends(tmp_path):
    async with site(tmp_path) as hall:
        result = await hall.run("write", "door", 4, BLOCK, "--wait", "50ms")
        assert (result.status, "nothing was written" in result.err) == (1, True)
        for bad in ("soon", "2h"):
            result = await hall.run("read", "door", 4, "--wait", bad)
            assert (result.status, "wait" in result.err) == (2, True)


async def test_it_says_which_of_several_cards_is_written(tmp_path):
    async with site(tmp_path) as hall:
        for card in (ClassicCard(), Iso15693Card("E00401009F2625F1")):
            hall.door.place(card)
            await expect(hall.events, f"arrived {card.uid}")
        result = await hall.run("write", "door", 4, BLOCK)
        assert "using DB09746D, not E00401009F2625F1; choose with --uid" in result.err
        assert "several" not in (await hall.run("read", "door", 4, "--uid", "DB09746D")).err
