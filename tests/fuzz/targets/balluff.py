"""Balluff's handshake, tracker and decoder, against a processor that may show anything.

The input is a byte for the settings, one for the job, one for its size, and then buffers.
"""

from readerd.drivers.balluff import commands
from readerd.drivers.balluff.codec import In, Inputs, Out
from readerd.drivers.balluff.decoder import BalluffDecoder
from readerd.drivers.balluff.handshake import Flow, Handshake
from readerd.drivers.balluff.sightings import TagTracker
from readerd.errors import ReaderdError
from tests.fuzz.traffic import Step, check_decoder
from tests.support.hearing import Witness, listening

_SETTINGS = [
    listening("balluff"),
    listening("balluff", double_header=False),
    listening("balluff", buffer_size=16, page_size=64, uid_address=2, uid_length=4),
]
_JOBS = [
    lambda size: commands.Read(address=10, count=size),
    lambda size: commands.Write(address=10, data=bytes(range(size))),
    lambda size: commands.StoreAutoReadAddress(address=size),
]


def _seed(job, size, headers):
    buffers = (bytes([header, *range(at, at + 6), header]) for at, header in enumerate(headers))
    return bytes([0, job, size - 1]) + b"".join(buffers)


SEEDS = [
    _seed(0, 17, [0x83, 0x87, 0xA7, 0x87, 0x81]),
    _seed(1, 12, [0xA3, 0x83, 0x87, 0x81]),
    _seed(2, 1, [0x82, 0x86, 0x80, 0x80, 0x81, 0x81, 0x80]),
    _seed(0, 6, [0x83, 0x8B, 0x81, 0x00, 0x80]),
]
WORDS = [bytes([header, *bytes(6), header]) for header in (0x80, 0x81, 0x83, 0x87, 0xA3, 0xA7)]


def check(data):
    choice, kind, size = data[:3].ljust(3, b"\0")
    settings = _SETTINGS[choice % len(_SETTINGS)]
    framing = settings.framing
    buffers = [data[at : at + framing.size] for at in range(3, len(data), framing.size)]
    polls = [inputs for raw in buffers if (inputs := framing.decode(raw))]
    job = _JOBS[kind % len(_JOBS)](size + 1).job()
    sent = _check_job(settings, job, polls)
    _check_tracker(settings, polls)
    label = settings.window().label
    steps = [Step("sent", label + raw, False) for raw in sent[:1]]
    steps += [Step("sent" if kind & 0x80 else "received", label + raw, False) for raw in buffers]
    check_decoder(BalluffDecoder(), [*steps, Step("received", data[:40], False)])


def _check_job(settings, job, polls):
    """Returns each buffer that the host wrote."""
    framing = settings.framing
    handshake, rest = Handshake(framing, settings.page_size), iter(polls)
    handshake.start(job, Inputs(In.BB, bytes(framing.block)))
    sent, headers, written = [handshake.outputs], [], b""
    for inputs in rest:
        if not handshake.is_ending:
            headers.append(inputs.header)
        handshake.feed(inputs)
        outputs = handshake.outputs
        assert not framing.is_torn(outputs)
        assert bool(outputs[0] & Out.CT) == (settings.page_size == 64)
        if job.flow is Flow.WRITE and (outputs[0] ^ sent[-1][0]) & Out.TI:
            written += outputs[1 : 1 + framing.block]
        sent.append(outputs)
        if handshake.waits_for is None:
            assert inputs.is_idle and handshake.is_ending
            break
    assert written[: len(job.data)] == job.data[: handshake.sent]
    if handshake.is_ending and handshake.error is None:
        assert In.AE in headers[-1] and not any(In.AF in header for header in headers)
        assert (len(handshake.received), handshake.sent) == (job.count, len(job.data))
    else:
        assert handshake.received == b""
        assert isinstance(handshake.error, ReaderdError | None)
    _check_reset(handshake, framing, rest)
    return sent


def _check_reset(handshake, framing, polls):
    """Whatever came before, a processor that behaves gets back to its ground state."""
    before = handshake.outputs
    handshake.reset()
    for inputs in [*polls, Inputs(In(0), b""), Inputs(In.BB, b"")]:
        handshake.feed(inputs)
    assert handshake.waits_for is None
    assert handshake.outputs == framing.encode(
        before[0] & (Out.TI | Out.CT), before[1 : 1 + framing.block]
    )


def _check_tracker(settings, polls):
    """Each tag leaves before the next comes, and when a working processor clears CP."""
    host = Witness()
    tracker = TagTracker(settings, host)
    for inputs in polls:
        tracker.see(inputs)
        if tracker.needs_uid and In.IN in inputs.header:
            tracker.identify(inputs.data[: len(tracker.stay.uid_range)])
        uids = [tag.uid for tag in host.sightings]
        # A fault is no evidence of absence. If it lasts, the reader goes offline.
        may_be_there = In.CP in inputs.header or not inputs.is_working
        assert host.departures in (uids, uids[:-1] if may_be_there else uids)
