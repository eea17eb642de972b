"""What `scan` and `doctor` say about OSDP readers."""

import pytest

from readerd.diagnosis.doctor.serial_reader import try_reader
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.scan.one_port import PortScan
from readerd.drivers.osdp.probe import OsdpProbe
from readerd.drivers.osdp.settings import OsdpSettings
from readerd.testing import OsdpSimulator
from tests.support.osdp import KEY, bus


@pytest.fixture
def probes():
    probes = Probes()
    probes.by_family = {"osdp": OsdpProbe()}
    return probes


async def test_a_scan_finds_each_address_on_a_bus(probes):
    async with bus(2) as readers:
        found = await PortScan(readers[0].port, probes, addresses=[0, 1, 2]).run()
    assert [one.entry() for one in found] == [one.settings(baud=9600) for one in readers]


@pytest.mark.parametrize(
    ("own", "configured", "level"), [(KEY, KEY, "ok"), (None, KEY, "ok"), (KEY, "off", "fault")]
)
async def test_doctor_reports_a_missing_key_and_never_advises_against_one(
    probes, own, configured, level
):
    async with OsdpSimulator(secure_key=own) as reader:
        settings = OsdpSettings.checked(reader.settings(secure_key=configured))
        findings = await try_reader(settings, probes, False)
    assert findings[-1].level == level, findings
