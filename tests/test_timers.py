import asyncio
import socket
import time

from structlog.testing import capture_logs

from readerd import timers as module
from readerd.timers import Timers
from tests.support.receivers import on_both_loops
from tests.support.waiting import until


@on_both_loops
async def test_a_timer_never_fires_early_and_a_cancelled_one_never():
    timers, fired, cancelled, due = Timers(), [], [], time.monotonic() + 0.03
    timers.cancel(timers.call_at(due, cancelled.append), cancelled.append)
    timers.call_at(due, fired.append)
    await until(lambda: fired)
    assert (fired[0] >= due, cancelled) == (True, [])


@on_both_loops
async def test_input_that_waited_through_a_stall_is_read_before_a_timer_fires():
    loop, order = asyncio.get_running_loop(), []
    ours, theirs = socket.socketpair()

    def read():
        order.append(ours.recv(1))
        if len(order) == 1:
            Timers().call_at(time.monotonic(), lambda now: order.append("timer"))
            time.sleep(0.06)
            theirs.send(b"b")

    with ours, theirs:
        loop.add_reader(ours, read)
        theirs.send(b"a")
        await until(lambda: len(order) == 3)
        loop.remove_reader(ours)
    assert order == [b"a", b"b", "timer"]


async def test_a_failing_callback_does_not_drop_the_others():
    timers, fired, due = Timers(), [], time.monotonic()

    def callback_for(number):
        def callback(now):
            fired.append(number)
            raise RuntimeError

        return callback

    with capture_logs() as logs:
        for number in range(3):
            timers.call_at(due, callback_for(number))
        await until(lambda: len(fired) == 3)
    assert [log["event"] for log in logs] == ["a timer failed"] * 3


async def test_a_blocked_loop_is_a_stall():
    timers = Timers()
    with timers.watching_for_stalls():
        began = time.monotonic()
        time.sleep(1.05)
        assert timers.long_stall_since(began) <= began
        await until(lambda: timers.stalls)
        start, end = timers.stalls[0]
        assert start <= began < began + 1.05 <= end
        assert timers.long_stall_since(began) == start


async def test_a_suspended_machine_is_a_stall_of_its_true_length(monkeypatch):
    timers, boot_time = Timers(), module.uptime
    with timers.watching_for_stalls():
        began = time.monotonic()
        monkeypatch.setattr(module, "uptime", lambda: boot_time() + 3600)
        assert timers.age(timers.long_stall_since(began)) > 3600
        await until(lambda: timers.stalls)
        assert timers.age(began) > 3600 > timers.age(time.monotonic())


async def test_the_heartbeat_is_one_timer_four_times_a_second(monkeypatch):
    timers, slots = Timers(), []
    loop = asyncio.get_running_loop()
    call_later = loop.call_later

    def noting(delay, callback, *args, **more):
        if getattr(callback, "__self__", None) is timers:
            slots.append(args[0])
        return call_later(delay, callback, *args, **more)

    monkeypatch.setattr(loop, "call_later", noting)
    with timers.watching_for_stalls(), timers.watching_for_stalls():
        await until(lambda: len(slots) >= 3)
    assert min(slots[1] - slots[0], slots[2] - slots[1]) * 0.025 >= 0.25
