import pytest

import readerd
from readerd.testing import demo_readers as module
from readerd.testing.demo_readers import demo_readers, simulator_classes
from tests.support.waiting import next_event, until


async def test_every_family_shows_a_tag_to_the_real_hub():
    async with demo_readers() as simulators:
        assert list(simulators) == list(simulator_classes())
        config = {"readers": {name: one.settings() for name, one in simulators.items()}}
        async with readerd.start(config) as hub, hub.subscribe(kinds=["arrived"]) as events:
            waiting = set(simulators)
            while waiting:
                waiting.discard((await next_event(events)).reader)


async def test_different_tags_come_and_go(monkeypatch):
    for name in ("_FIRST_PAUSE", "_FIRST_STAY", "_PAUSE", "_STAY"):
        monkeypatch.setattr(module, name, (0.01, 0.02))
    async with demo_readers(["Schlegel", "schlegel"]) as simulators:
        (reader,) = simulators.values()
        (first,) = await until(lambda: list(reader.cards))
        await until(lambda: not reader.cards)
        await until(lambda: reader.cards and reader.cards != [first])


async def test_an_unknown_family_names_the_nearest():
    with pytest.raises(readerd.UsageError, match="did you mean 'schlegel'"):
        async with demo_readers(["schlegl"]):
            pass
