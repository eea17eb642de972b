import pytest

from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.lines import lines
from tests.support.transports import served
from tests.support.waiting import until


@pytest.fixture
async def simulator():
    async with SchlegelSimulator() as simulator:
        simulator.place(ClassicCard("DB09746D"))
        yield simulator


@pytest.fixture
async def engine(simulator, tmp_path):
    door = simulator.settings(mode="both", interval="10ms", hold="50ms")
    async with served({"readers": {"door": door}}, tmp_path) as engine:
        await until(lambda: engine.journal.status().last_seq == 2)  # online, arrived
        yield engine


@pytest.fixture
async def client(engine):
    async with lines(engine.config.socket) as client:
        yield client
