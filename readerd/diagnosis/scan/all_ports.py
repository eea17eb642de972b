"""Chooses the ports to scan, scans them concurrently, and reports the result of each."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import replace

from readerd.diagnosis.finding import Finding
from readerd.diagnosis.inspectors import Inspectors
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.port_checks import port_problem
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.scan.one_port import PORTS_AT_ONCE, Discovery, PortScan
from readerd.diagnosis.scan.suggested_config import remark
from readerd.diagnosis.sysfiles import real
from readerd.diagnosis.usb_adapter_checks import driverless_adapters
from readerd.errors import OfflineError
from readerd.links.address import is_tcp


async def scan_ports(
    ports: Sequence[str],
    probes: Probes,
    baud: int | None,
    addresses: Sequence[int] | None,
    report: Callable[[str, Finding], object],
    progress: Callable[[str], object],
) -> list[Discovery] | None:
    """Scans `ports`, or else the machine's serial ports. Returns None if there is no port."""
    machine = Machine()
    candidates = ports or [str(port.device) for port in machine.ports]
    distinct = {port if is_tcp(port) else real(port): port for port in candidates}.values()
    # These checks block, so they run before any port is open and any timeout runs.
    problems = {port: port_problem(machine, port) for port in distinct if not is_tcp(port)}
    slots = asyncio.Semaphore(PORTS_AT_ONCE)

    async def scan_one(port: str) -> list[Discovery]:
        if problem := problems.get(port):
            report(port, replace(problem, text=f"skipped: {problem.text}"))
            return []
        scan = PortScan(port, probes, baud, addresses, progress, waits_for_tag=True)
        try:
            async with slots:
                discoveries = await scan.run()
        except OfflineError as error:
            report(port, Finding("fault", str(error).removeprefix(f"{port}: ")))
            return []
        for finding in [*map(_found, discoveries)] or [_nothing_found(scan)]:
            report(port, finding)
        return [replace(one, port=machine.stable_name(port)) for one in discoveries]

    results = await asyncio.gather(*map(scan_one, distinct))
    for finding in [] if ports else driverless_adapters(machine, probes):
        report("system", finding)
    return [one for discoveries in results for one in discoveries] if results else None


async def scan_devices(
    inspectors: Inspectors, report: Callable[[str, Finding], object]
) -> list[Discovery]:
    """Returns the readers of the families that are not on a serial port."""
    discoveries = []
    for family in inspectors.by_family:
        devices = await inspectors.find(family)
        if isinstance(devices, Finding):
            report(family, devices)
            continue
        for port, found in devices.items():
            discoveries.append(Discovery(port, family, None, found.identity, dict(found.settings)))
            report(port, _found(discoveries[-1]))
    for family, finding in await inspectors.check_machine():
        report(family, finding)
    return discoveries


def _found(found: Discovery) -> Finding:
    speed = f"{found.baud} baud" if found.baud else ""
    settings = [f"{name} {value}" for name, value in found.settings.items()]
    return Finding("ok", ", ".join(filter(None, [found.driver, speed, *settings, remark(found)])))


def _nothing_found(scan: PortScan) -> Finding:
    noise = "; another device sends data on this port" if scan.is_noisy else ""
    advice = "several readers on an RS-485 bus need --addresses, such as 1-16"
    if scan.addresses:
        advice = "to find a reader that has no address yet, connect it alone and omit --addresses"
    return Finding("warning", f"no reader answers{noise}", advice)
