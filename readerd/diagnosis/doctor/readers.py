"""With no daemon running: tries the readers, or only looks at the ports."""

import asyncio
from collections import defaultdict
from dataclasses import replace

from readerd.config.model import Config
from readerd.core.engine import open_engine
from readerd.diagnosis.adapter_checks import adapter_warnings, slow_latency_timer
from readerd.diagnosis.doctor import Report
from readerd.diagnosis.finding import Finding
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.port_checks import obstacle
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.reader_checks import try_reader
from readerd.diagnosis.scanning import PORTS_AT_ONCE
from readerd.drivers.settings import ReaderSettings, SerialSettings
from readerd.drivers.unavailable import UnavailableSettings
from readerd.links.address import scheme_of
from readerd.service.logs import configure_logs

PATIENCE = 10.0


def look_at_ports(machine: Machine) -> Report:
    """For when no configuration says which ports matter."""
    report: Report = []
    for port in machine.ports:
        name = machine.stable_name(str(port.device))
        finding = Finding("ok", "is free", "see what is on it", (f"readerd scan {name}",))
        if in_the_way := obstacle(machine, name):
            finding = replace(in_the_way, level="warning")
        report += [(name, one) for one in (finding, *adapter_warnings(machine, name))]
    return report or [("system", Finding("warning", "there is no serial port", "check the cable"))]


async def try_readers(config: Config, machine: Machine, probes: Probes) -> Report:
    by_port = defaultdict(list)
    for name, settings in config.readers.items():
        by_port[settings.endpoint()].append(name)
    devices = {name: one.port for name, one in config.readers.items() if _is_on_a_device(one)}
    # Before any port is open, and before any deadline runs.
    obstacles = {name: obstacle(machine, port) for name, port in devices.items()}
    findings: dict[str, list[Finding]] = {}
    room = asyncio.Semaphore(PORTS_AT_ONCE)

    async def try_port(names: list[str]) -> None:
        async with room:
            for name in names:
                if in_the_way := obstacles.get(name):
                    findings[name] = [
                        replace(in_the_way, text=f"{devices[name]}: {in_the_way.text}")
                    ]
                    continue
                findings[name] = await _try(config.readers[name], probes, len(names) > 1)
                if name in devices:
                    findings[name] += slow_latency_timer(machine, devices[name])

    await asyncio.gather(*map(try_port, by_port.values()))
    for name, port in devices.items():
        findings[name] += adapter_warnings(machine, port)
    return [(name, finding) for name in config.readers for finding in findings[name]]


def _is_on_a_device(settings: ReaderSettings) -> bool:
    return isinstance(settings, SerialSettings) and not scheme_of(settings.port)


async def _try(settings: ReaderSettings, probes: Probes, shares_port: bool) -> list[Finding]:
    if isinstance(settings, UnavailableSettings):
        return [Finding("fault", settings.cause, "install or mend that plug-in")]
    if isinstance(settings, SerialSettings) and settings.driver in probes.by_family:
        return await try_reader(settings, probes, shares_port)
    return [await _listen_with_its_driver(settings)]


async def _listen_with_its_driver(settings: ReaderSettings) -> Finding:
    """For a family that has no probe. Its set-up could change something, so it only listens."""
    configure_logs("critical")
    listening = settings.model_copy(update={"listen_only": True})
    try:
        async with open_engine(Config(readers={"it": listening})) as engine:
            engine.start_readers()
            cause = (await asyncio.wait_for(engine.wait_started("it"), PATIENCE)).reason
    except TimeoutError:
        cause = f"{settings.port}: no answer"
    except Exception as error:
        cause = f"a fault in the driver: {type(error).__name__}"
    if cause:
        return Finding("fault", cause, "check its 'port', and that the device there runs")
    return Finding("ok", f"{settings.port} can be read; nothing was sent to it")
