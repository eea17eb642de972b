"""What older versions of a dependency get wrong. `.ci/lowest-versions` runs these on the lowest."""

import pytest
from pydantic import ValidationError

import readerd
from readerd.drivers.registry import load_family
from readerd.testing import BalluffProcessor, BalluffSimulator
from tests.support import process
from tests.support.waiting import expect


@pytest.mark.parametrize("family", ["balluff", "easyident", "parsec", "schlegel"])
def test_pydantic_keeps_the_data_of_a_write_required(family):
    """Up to 2.11.2 at least, a field with a `Field` in both type and default is optional."""
    writes = [
        command
        for command in load_family(family).commands
        if "wr" in command.NAME and "data" in command.model_fields
    ]
    assert writes
    for command in writes:
        with pytest.raises(ValidationError) as caught:
            command()
        errors = [(error["type"], error["loc"]) for error in caught.value.errors()]
        assert ("missing", ("data",)) in errors, command.NAME


async def test_click_shows_why_a_value_is_refused():
    """Before 8.4, it drops the message of the ValueError that a converter function raises."""
    result = await process.readerd("history", "--since", "25:00")
    assert "yesterday" in result.err  # from the list of forms that are accepted


async def test_pymodbus_frames_a_request():
    """Its framer changes between minor versions: 3.16.1 has no `next_transaction_id`."""
    async with (
        BalluffSimulator(BalluffProcessor(modbus=True)) as plc,
        readerd.start({"readers": {"pallet": plc.settings()}}) as hub,
        hub.subscribe(since=0) as events,
    ):
        await expect(events, "online")
