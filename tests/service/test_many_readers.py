import resource
from contextlib import AsyncExitStack
from functools import partial

from readerd.core.supervision.fd_limit import raise_fd_limit
from readerd.testing import SchlegelSimulator
from tests.support.process import running, write_config
from tests.support.waiting import next_event

READERS = 1000


async def test_a_thousand_ptys_deliver_in_a_process_that_starts_with_the_usual_limit(tmp_path):
    raise_fd_limit(READERS)
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    usual = partial(resource.setrlimit, resource.RLIMIT_NOFILE, (1024, hard))
    async with AsyncExitStack() as stack:
        simulators = {
            f"r{n}": await stack.enter_async_context(SchlegelSimulator()) for n in range(READERS)
        }
        uids = {}
        for number, (name, simulator) in enumerate(simulators.items()):
            uids[name] = simulator.place(simulator.sample_card(number)).uid
        # Each tag is reported once. 4,000 repeats a second would swamp a busy machine.
        settings = {"mode": "both", "interval": "255ms", "probe_interval": "1h"}
        readers = {name: one.settings(**settings) for name, one in simulators.items()}
        config = write_config(tmp_path, readers)
        async with running("run", "-c", config, "--print", preexec_fn=usual) as run:
            arrived = {}
            while len(arrived) < READERS:
                event = await next_event(run)
                if event["kind"] == "arrived":
                    arrived[event["reader"]] = event["uid"]
    assert arrived == uids
