"""The real process on ptys and TCP, with all serial families side by side."""

import asyncio
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import pytest

from readerd.testing import EasyidentSimulator, ParsecSimulator, SchlegelSimulator, Wire
from tests.support.frames import NOISE
from tests.support.process import daemon
from tests.support.waiting import brief, next_event, until

SERIAL = (SchlegelSimulator, EasyidentSimulator, ParsecSimulator)


class Site:
    def __init__(self, simulators, run):
        self.simulators = simulators
        self.run = run
        self._unread = defaultdict(list)

    async def expect(self, name, *lines):
        """This reader's next events begin with these words; {0} and {1} are its cards' uids."""
        uids = [self.simulators[name].sample_card(number).uid for number in range(2)]
        for line in lines:
            while not self._unread[name]:
                event = await next_event(self.run)
                self._unread[event["reader"]].append(event)
            event = self._unread[name].pop(0)
            assert brief(event).split()[: len(line.split())] == line.format(*uids).split(), name
            assert event["kind"] != "arrived" or brief(event) == line.format(*uids)
        return event

    async def expect_of_all(self, *lines):
        return [await self.expect(name, *lines) for name in self.simulators]

    def place(self, number=0):
        for simulator in self.simulators.values():
            simulator.place(simulator.sample_card(number))

    def remove(self):
        for simulator in self.simulators.values():
            simulator.remove()

    async def each(self, action):
        await asyncio.gather(*(getattr(one, action)() for one in self.simulators.values()))


@asynccontextmanager
async def site(folder, *, unplugged=False, faults=None, hold="2s"):
    async with AsyncExitStack() as stack:
        simulators = {}
        for kind in SERIAL:
            for link in ("pty", "tcp"):
                wire = Wire(tcp=link == "tcp")
                vars(wire).update(faults or {})
                simulators[f"{kind.driver}-{link}"] = await stack.enter_async_context(kind(wire))
                if unplugged:
                    await wire.unplug()
        readers = {name: one.settings(hold=hold) for name, one in simulators.items()}
        yield Site(simulators, await stack.enter_async_context(daemon(folder, readers)))


def ptys_of(run):
    folder = Path(f"/proc/{run.process.pid}/fd")
    return sum(str(path.resolve()).startswith("/dev/pts/") for path in folder.iterdir())


async def test_missing_at_start_then_unplugged_with_a_tag_on(tmp_path):
    async with site(tmp_path, unplugged=True) as s:
        for event in await s.expect_of_all("offline"):
            cause = "refused" if event["reader"].endswith("tcp") else "no such device"
            assert cause in event["reason"]
        await s.each("plug")
        await s.expect_of_all("online")
        s.place()
        await s.expect_of_all("arrived {0}")
        assert ptys_of(s.run) == len(SERIAL)
        await s.each("unplug")
        await s.expect_of_all("departed {0} reader_lost", "offline")
        await until(lambda: ptys_of(s.run) == 0)
        await s.each("plug")
        await s.expect_of_all("online", "arrived {0} resumed")
        assert await s.run.stop() == 0
        await s.expect_of_all("departed {0} shutdown")
        assert s.run.log.count("offline") <= 3 * len(s.simulators)


async def test_a_lost_reader_affects_no_other(tmp_path):
    async with site(tmp_path) as s:
        await s.expect_of_all("online")
        s.place()
        await s.expect_of_all("arrived {0}")
        await s.simulators.pop("schlegel-pty").unplug()
        s.remove()
        for event in await s.expect_of_all("departed {0}"):
            assert event["reason"] in ("timeout", "reported")


async def test_a_power_cut_that_the_port_does_not_show(tmp_path):
    async with site(tmp_path) as s:
        await s.expect_of_all("online")
        for simulator in s.simulators.values():
            simulator.power_off()
        await s.expect_of_all("offline")
        for simulator in s.simulators.values():
            simulator.power_on()
        await s.expect_of_all("online")
        s.place()
        await s.expect_of_all("arrived {0}")


@pytest.mark.parametrize("faults", [{"split": 1}, {"echo": True}, {"delay": 0.02}], ids=str)
async def test_a_bad_line_with_noise_and_damage_brings_no_false_event(tmp_path, faults):
    async with site(tmp_path, faults=faults) as s:
        await s.expect_of_all("online")
        s.place()
        await s.expect_of_all("arrived {0}")
        for simulator in s.simulators.values():
            simulator.wire.inject(NOISE)
            simulator.wire.corrupt = 1
        await until(lambda: not any(one.wire.corrupt for one in s.simulators.values()))
        s.remove()
        await s.expect_of_all("departed {0}")
        s.place(1)
        await s.expect_of_all("arrived {1}")
