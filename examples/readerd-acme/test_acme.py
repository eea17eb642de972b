import asyncio

from readerd_acme.simulator import AcmeSimulator

from readerd.testing import check_conformance


def test_conformance():
    asyncio.run(check_conformance(AcmeSimulator))
