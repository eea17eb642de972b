"""A family's own way from bytes to sightings, without a port or a loop."""

from contextlib import suppress
from types import SimpleNamespace

from readerd.drivers.parsec.codec import ParsecCodec
from readerd.drivers.parsec.commands import ActivateA
from readerd.drivers.parsec.exchange import Exchange
from readerd.drivers.parsec.sightings import Listener
from readerd.drivers.registry import load_family
from readerd.errors import ReaderdError, ReaderTimeoutError
from readerd.links.base import Counters
from tests.support.frames import frames_from


class Witness:
    """A driver's host that only notes the tags that it is told are there."""

    def __init__(self):
        self.counters = Counters()
        self.log = SimpleNamespace(warning=lambda event, **facts: None)
        self.delay = 0.0
        self.tags = []
        self.sightings = []
        self.departures = []
        self.seen = self.announced = self.glimpsed = self.sightings.append
        self.left = self.departures.append


def listening(driver, **settings):
    model = load_family(driver).settings_class
    return model.checked(
        {"driver": driver, "port": model.SAMPLE_PORT, "listen_only": True, **settings}
    )


def finish(coroutine):
    """The result of a coroutine that never has to wait."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return end.value
    raise AssertionError("the coroutine waits")


def overheard(settings, chunks):
    """The tags that a driver with `listen_only` reports for these bytes."""
    host = Witness()
    if settings.driver == "parsec":
        codec, hear = ParsecCodec(), Listener(settings, host).hear
    else:
        driver = load_family(settings.driver)(settings, host)
        codec, hear = driver.make_codec(), driver.on_report
        driver.attach(SimpleNamespace(is_remote=False))
    for frame in frames_from(codec, chunks):
        hear(frame)
    return host.sightings


def polled(address, chunks):
    """The tags that a Parsec reader's poll finds, if one is waiting whenever a frame comes."""
    tags = []
    for frame in frames_from(ParsecCodec(), chunks):
        exchange = Exchange(address, Counters())
        exchange.link, exchange.synchronized = _Answering(frame), True
        with suppress(ReaderdError):
            tags.append(finish(exchange.run(ActivateA())))
    return tags


class _Answering:
    def __init__(self, frame):
        self._frame = frame

    def wire_time(self, size):
        return 0.0

    async def request(self, data, is_reply, timeout, counters):
        if not is_reply(self._frame):
            raise ReaderTimeoutError("the reader does not answer")
        return self._frame
