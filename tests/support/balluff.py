"""A hub on a simulated Balluff head, with a tag in front of it."""

import random
from contextlib import asynccontextmanager

from readerd.testing.balluff import BalluffProcessor, BalluffSimulator, BisCTag
from tests.support.hubs import online
from tests.support.waiting import expect

UID = "50414C000001"
AV, GR = 0x01, 0x04


def filled_tag(size=1023, uid=UID):
    tag = BisCTag(uid, size)
    tag.memory[6:] = random.Random(uid).randbytes(size - 6)
    return tag


def head_on(**options):
    return BalluffSimulator(BalluffProcessor(**{"modbus": True} | options))


@asynccontextmanager
async def with_tag(head, tag=None, **settings):
    """Gives the reader, its events and the tag, once that has arrived."""
    async with head, online(head, **{"interval": "5ms"} | settings) as (hub, events):
        tag = head.place(tag or filled_tag())
        await expect(events, f"arrived {tag.uid}")
        yield hub.reader("door"), events, tag


def record_jobs(head):
    """A list that gets the first bytes of each job that the head is given."""
    jobs, last = [], 0

    def note(outputs):
        nonlocal last
        if outputs[0] & ~last & AV:
            jobs.append(outputs[1:6].hex(" ").upper())
        last = outputs[0]

    head.on_request = note
    return jobs


def at_step(head, number, action):
    """Calls `action` at the host's nth step of the next job; 0 is the job's start."""
    steps = iter(range(number, -1, -1))

    def count(outputs):
        if outputs[0] & AV and next(steps, None) == 0:
            action()

    head.on_request = count
