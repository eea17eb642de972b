from readerd.api.hub import Hub
from readerd.config.load import load_config
from readerd.core.engine import open_engine
from readerd.events import Tag
from readerd.testing import SchlegelSimulator
from tests.support.waiting import expect


async def test_a_sighting_during_the_stop_is_not_published_by_a_second_stop():
    """The daemon stops its readers, and the engine does so again when it closes."""
    async with (
        SchlegelSimulator() as reader,
        open_engine(load_config({"readers": {"door": reader.settings()}})) as engine,
        Hub(engine).subscribe() as events,
    ):
        engine.start_readers()
        await expect(events, "online")
        supervisor = engine.supervisor("door")
        await engine.stop_readers()
        supervisor.driver.host.seen(Tag("DB09746D", "iso14443a"))
        await engine.stop_readers()
        assert engine.reader_status("door").arrivals == 0
