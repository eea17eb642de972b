import importlib

import pytest

import readerd
from readerd import testing
from readerd.testing import check_conformance
from readerd.testing.demo_readers import simulator_classes
from tests.support.plugins import EXAMPLE, on_path, write_package


# One at a time: each run replaces the event loop's exception handler, to catch a driver's errors.
@pytest.mark.parametrize("family", simulator_classes())
async def test_every_family_conforms(family):
    families = simulator_classes()
    assert {"balluff", "easyident", "parsec", "schlegel"} <= set(families)
    assert {"keyboard", "osdp", "pcsc", "serial"} <= set(families)
    await check_conformance(families[family])


async def test_balluff_conforms_over_modbus():
    await check_conformance(lambda: testing.BalluffSimulator(testing.BalluffProcessor(modbus=True)))


FAULTY = """
import asyncio

from readerd.drivers.interface import Tag
from readerd_acme.codec import AcmeCodec, Line
from readerd_acme.driver import AcmeDriver

class Forgetful(AcmeCodec):
    def feed(self, data):
        self.buffer = b""
        return super().feed(data)

class Gullible(AcmeCodec):
    def feed(self, data):
        guess = [] if b"$" in data or len(data) < 5 else ["TAG", data[:5].hex().upper()]
        return [*super().feed(data), Line(data, guess)]

class Touchy(AcmeCodec):
    def feed(self, data):
        data.decode("ascii")
        return super().feed(data)

class OwnTimer(AcmeDriver):
    timer = None

    def report_with_own_timer(self, frame):
        if self.timer:
            self.timer.cancel()
        else:
            self.host.announced(Tag(frame.words[1], "x"))
        self.timer = asyncio.get_running_loop().call_later(0.5, self.expire, frame.words[1])

    def expire(self, uid):
        self.timer = None
        self.host.left(uid)

class Faulty(OwnTimer):
    {body}
"""
OWN_TIMER = "on_report = OwnTimer.report_with_own_timer"
ON_REPORT = "def on_report(self, frame): self.host.{}".format


@pytest.mark.parametrize(
    ("check", "body", "message"),
    [
        ("split_frames", "make_codec = Forgetful", "split_frames: the reader did not come online"),
        ("noise", "make_codec = Gullible", "noise: a phantom tag arrived"),
        ("noise", "make_codec = Touchy", "uncaught: UnicodeDecodeError"),
        ("presence", ON_REPORT("seen(Tag(frame.words[1][::-1], 'x'))"), "a phantom tag"),
        ("resting", ON_REPORT("glimpsed(Tag(frame.words[1], 'x'))"), "resting tag arrived"),
        (
            "unplugging",
            "def attach(self, link): super().attach(link); self.attach = None",
            "unplugging: the reader did not come online",
        ),
        ("power_cut", "async def tend(self): return 3600", "power_cut: "),
        ("hidden_tag", OWN_TIMER, "as a fresh one"),
        ("stalled_host", OWN_TIMER, "stalled_host: a resting tag"),
        (
            "transaction",
            "async def pause(self): await self._ask('REPORT', 999999)",
            "transaction: ",
        ),
        ("listen_only", "async def tend(self): self.link._line.write(b'?'); return 9", "wrote 3F"),
    ],
    ids=lambda value: value[:16],
)
async def test_a_faulty_driver_fails(tmp_path, check, body, message):
    write_package(tmp_path, "faulty", "acme = faulty:Faulty", FAULTY.format(body=body))
    # Only a fault that shows as silence has to wait for the whole timeout.
    patience = 1 if check in ("split_frames", "unplugging", "power_cut", "transaction") else 30
    with on_path(tmp_path, EXAMPLE), pytest.raises(AssertionError) as caught:
        simulator = importlib.import_module("readerd_acme.simulator").AcmeSimulator
        await check_conformance(simulator, checks=[check], patience=patience)
    assert message in str(caught.value)


async def test_an_unknown_check_is_refused():
    with pytest.raises(readerd.UsageError, match="did you mean 'noise'"):
        await check_conformance(testing.SchlegelSimulator, checks=["noyse"])
