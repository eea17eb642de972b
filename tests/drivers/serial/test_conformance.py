from functools import partial

import pytest

from readerd.testing import SerialSimulator, Wire, check_conformance

FRAMING = ["presence", "split_frames", "noise"]


@pytest.mark.parametrize("model", ["7941e", "parallax"])
async def test_the_other_formats(model):
    await check_conformance(
        partial(SerialSimulator, model=model), checks=FRAMING, settings={"hold": "300ms"}
    )


async def test_behind_a_converter():
    await check_conformance(
        lambda: SerialSimulator(Wire(tcp=True)), checks=["presence", "unplugging", "listen_only"]
    )
