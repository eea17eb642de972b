import asyncio
import time

from readerd.core.timers import Alarms
from tests.support.waiting import until


async def test_an_alarm_never_rings_early_and_a_cleared_one_never():
    alarms, rung, cleared, due = Alarms(), [], [], time.monotonic() + 0.03
    alarms.clear(alarms.set(due, cleared.append), cleared.append)
    alarms.set(due, rung.append)
    await until(lambda: rung)
    assert (rung[0] >= due - 0.001, cleared) == (True, [])


async def test_after_a_stall_waiting_input_comes_first():
    order = []
    Alarms().set(time.monotonic() - 5, lambda now: order.append("alarm"))
    asyncio.get_running_loop().call_later(0.01, order.append, "input")
    await until(lambda: len(order) == 2)
    assert order == ["input", "alarm"]
