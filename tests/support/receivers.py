"""Support for testing a serial or TCP line without a link above it."""

import asyncio
import functools
import inspect

import pytest

from tests.support.process import LOOPS


class Recorder:
    """A `Receiver` that keeps what it gets."""

    def __init__(self):
        self.data = b""
        self.causes = []

    def data_received(self, data):
        self.data += data

    def line_lost(self, cause):
        self.causes.append(cause)


def on_both_loops(test):
    """Runs an async test once on asyncio's event loop and once on uvloop's."""

    @functools.wraps(test)
    def run(*, loop, **arguments):
        with asyncio.Runner(loop_factory=pytest.importorskip(loop).new_event_loop) as runner:
            runner.run(test(**arguments))

    parameter = inspect.Parameter("loop", inspect.Parameter.KEYWORD_ONLY)
    run.__signature__ = inspect.Signature([*inspect.signature(test).parameters.values(), parameter])
    return pytest.mark.parametrize("loop", LOOPS)(run)
