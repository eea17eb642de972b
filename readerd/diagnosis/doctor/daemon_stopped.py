"""Checks for when no daemon runs: they try the configured readers, or list the ports."""

import asyncio
from collections import defaultdict
from dataclasses import replace

from readerd.config.model import Config
from readerd.core.engine import open_engine
from readerd.diagnosis.doctor.serial_reader import try_reader
from readerd.diagnosis.finding import Finding, Report
from readerd.diagnosis.inspectors import Inspectors
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.port_checks import port_problem
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.scan.one_port import PORTS_AT_ONCE
from readerd.diagnosis.usb_adapter_checks import adapter_warnings, slow_latency_timer
from readerd.drivers.settings import ReaderSettings, SerialSettings
from readerd.drivers.unavailable import UnavailableSettings
from readerd.links.address import scheme_of

TIMEOUT = 10.0


def check_ports(machine: Machine) -> Report:
    """Lists the serial ports and their problems, without opening any."""
    report: Report = []
    for port in machine.ports:
        name = machine.stable_name(str(port.device))
        finding = Finding("ok", "is free", "see what is on it", (f"readerd scan {name}",))
        if problem := port_problem(machine, name):
            finding = replace(problem, level="warning")
        report += [(name, one) for one in (finding, *adapter_warnings(machine, name))]
    return report or [("system", Finding("warning", "there is no serial port", "check the cable"))]


async def try_readers(
    config: Config, machine: Machine, probes: Probes, inspectors: Inspectors
) -> Report:
    """Tries the ports concurrently, and the readers of one port in order."""
    by_port = defaultdict(list)
    for name, settings in config.readers.items():
        by_port[settings.endpoint()].append(name)
    devices = {name: one.port for name, one in config.readers.items() if _is_on_a_device(one)}
    # These checks block, so they run before any port is open and any timeout runs.
    problems = {name: port_problem(machine, port) for name, port in devices.items()}
    findings = {
        name: await inspectors.check_port(one.driver, one.port)
        for name, one in config.readers.items()
    }
    slots = asyncio.Semaphore(PORTS_AT_ONCE)

    async def try_port(names: list[str]) -> None:
        async with slots:
            for name in names:
                if problem := problems.get(name):
                    findings[name] = [replace(problem, text=f"{devices[name]}: {problem.text}")]
                    continue
                if any(finding.level == "fault" for finding in findings[name]):
                    continue
                findings[name] += await _try(config.readers[name], probes, len(names) > 1)
                if name in devices:
                    findings[name] += slow_latency_timer(machine, devices[name])

    await asyncio.gather(*map(try_port, by_port.values()))
    for name, port in devices.items():
        findings[name] += adapter_warnings(machine, port)
    return [(name, finding) for name in config.readers for finding in findings[name]]


def _is_on_a_device(settings: ReaderSettings) -> bool:
    return isinstance(settings, SerialSettings) and not scheme_of(settings.port)


async def _try(settings: ReaderSettings, probes: Probes, shares_port: bool) -> list[Finding]:
    """Tests a reader with its family's probe or, if there is none, with its driver."""
    if isinstance(settings, UnavailableSettings):
        return [Finding("fault", settings.cause, "install or fix that plug-in")]
    if isinstance(settings, SerialSettings) and settings.driver in probes.by_family:
        return await try_reader(settings, probes, shares_port)
    return [await _listen_with_its_driver(settings)]


async def _listen_with_its_driver(settings: ReaderSettings) -> Finding:
    """Runs the driver of a family without a probe, listen-only so that it changes nothing."""
    no_steps = dict.fromkeys(("allow", "read", "verify"))
    listening = settings.model_copy(update={"listen_only": True, **no_steps})
    try:
        async with open_engine(Config(readers={"it": listening})) as engine:
            engine.start_readers()
            cause = (await asyncio.wait_for(engine.wait_started("it"), TIMEOUT)).reason
    except TimeoutError:
        cause = f"{settings.port}: no answer"
    except Exception as error:
        cause = f"an error in the driver: {type(error).__name__}"
    if cause:
        return Finding("fault", cause, "check its 'port', and that the device there runs")
    return Finding("ok", f"{settings.port} can be read; nothing was sent to it")
