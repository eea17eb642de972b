"""A write that names no card must not reach one that came while readerd was stalled."""

import time
from itertools import count

import pytest

import readerd
from readerd.testing import EasyidentSimulator, Em4150Card, Iso15693Card, SchlegelSimulator
from readerd.timers import Timers
from tests.support.hubs import online

STALL = 0.4
READERS = {
    "em4150": lambda: (EasyidentSimulator(), Em4150Card(), Em4150Card("01020304")),
    "em4150 without its password": lambda: (
        EasyidentSimulator(),
        Em4150Card(password="0A0B0C0D"),
        Em4150Card("01020304"),
    ),
    "iso15693": lambda: (
        SchlegelSimulator(addresses_cards=False),
        Iso15693Card("E00401009F2625F5"),
        Iso15693Card("E004010001020304"),
    ),
}


def is_write(request):
    return request.startswith(b"wr,") or request[3:4] == b"\xa4"


def after_reply(simulator, number, action):
    """Calls `action` when the reader has sent this reply, counted from 0."""
    send, replies = simulator.send, count()

    def send_and_act(frame):
        send(frame)
        if next(replies) == number:
            action()

    simulator.send = send_and_act


@pytest.mark.parametrize("is_swapped", [True, False])
@pytest.mark.parametrize("kind", READERS)
async def test_a_stall_after_the_last_check_is_followed_by_another(kind, is_swapped, monkeypatch):
    simulator, card, other = READERS[kind]()
    before, requests = bytes(other.memory), []

    def stall():
        if is_swapped:
            simulator.remove()
            simulator.place(other)
        time.sleep(STALL)

    async with simulator, online(simulator, hold="1h") as (hub, _):
        simulator.place(card)
        async with hub.reader("door").transaction(uid=card.uid) as held:
            await held.write(5, b"warm")  # later writes all send the same requests
            simulator.on_request = requests.append
            with monkeypatch.context() as patch:  # count the requests of an undisturbed write
                patch.setattr(Timers, "has_stalled_since", lambda *_: False)
                await held.write(5, b"same")
            last_check = list(map(is_write, requests)).index(True) - 1
            requests.clear()
            after_reply(simulator, last_check, stall)
            outcome = "done"
            try:
                await held.write(5, b"data")
            except readerd.WrongCardError as error:
                outcome = error.outcome
    expected = ("not_written", b"same", 0) if is_swapped else ("done", b"data", 1)
    assert (outcome, card.memory[20:24], sum(map(is_write, requests))) == expected
    assert other.memory == before


async def test_a_process_that_keeps_stalling_writes_nothing(monkeypatch):
    simulator, card, _ = READERS["em4150"]()
    async with simulator, online(simulator, hold="1h") as (hub, _):
        simulator.place(card)
        monkeypatch.setattr(Timers, "has_stalled_since", lambda *_: True)
        async with hub.reader("door").transaction(uid=card.uid) as held:
            with pytest.raises(readerd.ReaderTimeoutError, match="keeps stalling") as caught:
                await held.write(5, b"data")
    assert (caught.value.outcome, card.memory[20:24]) == ("not_written", bytes(4))
