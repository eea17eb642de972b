"""Transactions that are cancelled at any point leave every family usable."""

import asyncio
import random
from itertools import count

import pytest

from tests.support.hubs import status_of
from tests.support.rigs import FAMILIES, WRITABLE
from tests.support.waiting import expect

CANCELS_IN_A_ROW = 3


async def use(r, data):
    async with r.door.transaction(uid=r.card.uid) as card:
        await card.write(r.address, data)
        assert await card.read(r.address) == data


async def cancel_at(r, step, data):
    """Cancels a transaction when the reader has got its request number `step`, before the reply.

    Steps run from pausing the reader to restoring it. Returns whether it had that many.
    """
    requests = count()
    task = asyncio.create_task(use(r, data))
    r.simulator.on_request = lambda _: next(requests) == step and task.cancel()
    await asyncio.wait([task])
    r.simulator.on_request = None
    if not task.cancelled():
        task.result()
    return task.cancelled()


@pytest.mark.parametrize(
    "rig",
    [(name, "in-process") for name in [*WRITABLE, "schlegel-plain"]],
    indirect=True,
    ids="/".join,
)
async def test_cancelling_at_every_step_leaves_the_reader_usable(rig, request):
    name, _ = request.node.callspec.params["rig"]
    chance = random.Random(name)
    async with rig() as r:
        if FAMILIES[name].is_serial:
            r.simulator.wire.delay = 0.002  # the cancellation must come before the reply
        for step in count():
            # Cancel several in a row, so that what one leaves unanswered adds up.
            reached = await cancel_at(r, step, chance.randbytes(r.unit_size))
            for _ in range(CANCELS_IN_A_ROW - 1):
                await cancel_at(r, chance.randrange(step + 2), chance.randbytes(r.unit_size))
            await use(r, data := chance.randbytes(r.unit_size))
            assert r.stored().startswith(data)
            if not reached:
                break
        assert step >= 3
        status = await status_of(r.hub)
        assert (status.state, status.reconnects, status.arrivals) == ("online", 0, 1)


@pytest.mark.parametrize("rig", [("schlegel", "in-process")], indirect=True, ids="/".join)
async def test_three_timeouts_of_a_caller_do_not_wedge_a_slow_schlegel(rig):
    async with rig() as r:
        r.simulator.wire.delay = 0.2
        for timeout in (0.1, 0.3, 0.3):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(use(r, bytes(16)), timeout)
        r.simulator.wire.delay = 0
        await use(r, b"sixteen letters.")
        other = r.simulator.place(r.make_card(1))
        await expect(r.events, f"arrived {other.uid}")
