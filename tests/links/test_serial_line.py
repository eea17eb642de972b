"""The serial line on a bare pty, on both event loops."""

import asyncio
import fcntl
import os
import resource
import sys
import termios
import threading
import time
import tty
from array import array
from contextlib import ExitStack, asynccontextmanager, suppress

import anyio
import pytest
import serial
import serial_asyncio

from readerd.links import serial_line
from readerd.links.serial_line import SerialLine
from tests.support.receivers import Recorder, on_both_loops
from tests.support.waiting import PATIENCE, until


class Pty:
    """The reader's end of a pty."""

    def __init__(self):
        self.fd, port = os.openpty()
        tty.setraw(port)
        self.path = os.ttyname(port)
        os.close(port)
        os.set_blocking(self.fd, False)
        self._received = b""

    def received(self):
        with suppress(BlockingIOError):
            while True:
                self._received += os.read(self.fd, 65536)
        return self._received

    def unplug(self):
        if self.fd is not None:
            os.close(self.fd)
            self.fd = None


@asynccontextmanager
async def opened(rs485=False):
    pty, receiver = Pty(), Recorder()
    try:
        line = await SerialLine.open(pty.path, 9600, rs485, receiver)
        try:
            yield pty, line, receiver
        finally:
            await line.close()
    finally:
        pty.unplug()


@on_both_loops
async def test_pyserial_asyncio_carries_every_byte(monkeypatch):
    calls = []

    def record_caller(name):
        method = getattr(serial_line._Port, name)

        def recorded(port, argument):
            result = method(port, argument)
            calls.append((type(sys._getframe(1).f_locals.get("self")), name, result))
            return result

        monkeypatch.setattr(serial_line._Port, name, recorded)

    record_caller("read")
    record_caller("write")
    async with opened() as (pty, line, receiver):
        line.write(b"request")
        await until(lambda: pty.received() == b"request")
        os.write(pty.fd, b"reply")
        await until(lambda: receiver.data == b"reply")
    transport = serial_asyncio.SerialTransport
    assert calls == [(transport, "write", len(b"request")), (transport, "read", b"reply")]


@on_both_loops
async def test_a_descriptor_above_1023_reads_and_writes():
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    with ExitStack() as stack:
        while (fd := os.open(os.devnull, os.O_RDONLY)) < 1024:
            stack.callback(os.close, fd)
        stack.callback(os.close, fd)
        async with opened() as (pty, line, receiver):
            line.write(b"request")
            os.write(pty.fd, b"reply")
            await until(lambda: (pty.received(), receiver.data) == (b"request", b"reply"))


@on_both_loops
async def test_more_than_the_kernel_buffers_is_sent_in_order():
    data = bytes(range(256)) * 400
    async with opened() as (pty, line, _):
        for part in (b"", data, b"end"):
            line.write(part)
        await until(lambda: pty.received() == data + b"end")


@on_both_loops
@pytest.mark.parametrize("unsent", [0, 1, 100_000])
async def test_an_unplugged_port_is_lost_without_a_traceback(unsent):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    async with opened() as (pty, line, receiver):
        await asyncio.sleep(0)
        line.write(bytes(unsent))
        pty.unplug()
        await until(lambda: receiver.causes)
        line.write(b"late")
    assert (receiver.causes, errors) == ([f"{pty.path}: the device is gone (unplugged?)"], [])


async def test_bytes_that_arrive_while_the_port_is_being_set_up_are_kept(monkeypatch):
    pty, receiver = Pty(), Recorder()
    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda *_: os.write(pty.fd, b"tag"))
    line = await SerialLine.open(pty.path, 9600, False, receiver)
    await until(lambda: receiver.data == b"tag")
    await line.close()
    pty.unplug()


async def test_the_port_is_never_configured_on_the_event_loop(monkeypatch):
    threads, tcgetattr = set(), termios.tcgetattr

    def recorded(fd):
        threads.add(threading.current_thread())
        return tcgetattr(fd)

    monkeypatch.setattr(termios, "tcgetattr", recorded)
    async with opened() as (pty, line, _):
        await line.set_baud(19200)
        assert tcgetattr(pty.fd)[tty.OSPEED] == termios.B19200
    assert threads and threading.current_thread() not in threads


async def test_low_latency_is_requested(monkeypatch):
    requested = []
    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda _, on: requested.append(on))
    async with opened():
        assert requested == [True]


# The flags of linux/serial.h: 1 enabled, 2 RTS on send, 4 RTS after send, 16 receive during send.
@pytest.mark.parametrize(("before", "after"), [(0, 1), (2, 3), (4, 5), (4 | 16, 21), (5, 5)])
async def test_rs485_changes_only_the_enable_bit(monkeypatch, before, after):
    kernel, ioctl = array("I", [before, 7, 9, 0, 0, 0, 0, 0]), fcntl.ioctl

    def rs485_driver(fd, request, *arguments):
        if request == serial.serialposix.TIOCGRS485:
            memoryview(arguments[0]).cast("B")[:] = kernel.tobytes()
        elif request == serial.serialposix.TIOCSRS485:
            kernel[:] = array("I", bytes(arguments[0]))
        else:
            return ioctl(fd, request, *arguments)
        return 0

    monkeypatch.setattr(fcntl, "ioctl", rs485_driver)
    async with opened(rs485=True) as (_, line, _):
        await line.set_baud(19200)
    assert list(kernel) == [after, 7, 9, 0, 0, 0, 0, 0]


async def test_waiting_for_a_thread_does_not_count_against_the_open_timeout(monkeypatch):
    loop, skipped = asyncio.get_running_loop(), 0
    monkeypatch.setattr(loop, "time", lambda: time.monotonic() + skipped)
    threads, free = anyio.to_thread.current_default_thread_limiter(), threading.Event()
    threads.total_tokens = 1
    busy = asyncio.create_task(anyio.to_thread.run_sync(free.wait, PATIENCE))
    await until(lambda: threads.borrowed_tokens)
    pty = Pty()
    opening = asyncio.create_task(SerialLine.open(pty.path, 9600, False, Recorder()))
    await until(lambda: threads.statistics().tasks_waiting)
    skipped = 2 * serial_line.OPEN_TIMEOUT
    await asyncio.sleep(0.001)  # Lets every timer that is now overdue fire.
    free.set()
    await busy
    await (await opening).close()
    pty.unplug()
