import pytest

import readerd
from readerd.core.supervision.traffic_capture import MAX_UNREAD
from readerd.testing import SchlegelSimulator
from tests.support.hubs import online, status_of

NO_CARD = bytes.fromhex("F0 00 01 22 E0 33")


async def test_a_capture_that_falls_behind_ends_with_an_error():
    async with SchlegelSimulator() as simulator, online(simulator) as (hub, _):
        link, taken = hub._backend.supervisor("door").link, 0
        async with hub._backend.traffic("door") as traffic:
            for _ in range(MAX_UNREAD + 100):
                link.data_received(NO_CARD)
            with pytest.raises(readerd.BusyError, match="behind"):
                async for _ in traffic:
                    taken += 1
        assert (taken, link.taps) == (MAX_UNREAD, [])
        assert (await status_of(hub)).frames > MAX_UNREAD + 100
