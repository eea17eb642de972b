"""Runs all of doctor's checks in order."""

import os
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from readerd.api.status import HubStatus
from readerd.config.model import Config
from readerd.diagnosis.doctor.config_checks import check_socket_and_journal, socket_path
from readerd.diagnosis.doctor.daemon_running import ask_daemon, check_running
from readerd.diagnosis.doctor.daemon_stopped import check_ports, try_readers
from readerd.diagnosis.finding import Finding, Report
from readerd.diagnosis.inspectors import Inspectors
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.systemd_unit import ServiceUnit
from readerd.diagnosis.usb_adapter_checks import driverless_adapters
from readerd.rpc.paths import client_socket

BrokerCheck = Callable[[Config, bool], Awaitable[str | None]]
"""Returns why the daemon cannot use the broker, or None. The caller supplies it, because this
package may not import the MQTT output.

The flag says that no daemon runs, so that the check may use the daemon's own client id.
"""


async def run_checks(
    config: Config | None,
    socket: Path | None,
    service: ServiceUnit | None,
    probes: Probes,
    check_broker: BrokerCheck,
) -> AsyncIterator[Report | str]:
    """Yields findings as they become known, and notes on what was not checked."""
    machine, inspectors = Machine(service), Inspectors(service)
    if service:
        socket = socket or socket_path(config, service)
    socket = client_socket(socket or (config.socket if config else None))
    match answer := await ask_daemon(socket):
        case HubStatus() as status:
            yield [("socket", Finding("ok", f"readerd {status.version} answers on {socket}"))]
            yield await check_running(status, config, machine, inspectors)
            if os.geteuid() != 0 and any(one.state == "offline" for one in status.readers):
                yield "Only with sudo can doctor see whether another user's program has a port."
        case Finding() as finding:
            yield [("socket", finding)]
            yield "The readers were not tried: a daemon may have their ports."
        case None:
            yield f"No daemon listens on {socket}."
            yield check_socket_and_journal(config, service) if config else check_ports(machine)
            yield await try_readers(config, machine, probes, inspectors) if config else []
    yield [("system", finding) for finding in driverless_adapters(machine, probes)]
    if config is None:  # with a configuration, its readers were checked above
        yield await inspectors.check_machine()
    # A running daemon's own connection says more than a test login, and check_running reports it.
    outputs = answer.outputs if isinstance(answer, HubStatus) else []
    if config and config.mqtt and not any(output.type == "mqtt" for output in outputs):
        is_stopped = answer is None and not machine.processes.has_other_readerd()
        finding = Finding("ok", "it accepts the login")
        if cause := await check_broker(config, is_stopped):
            finding = Finding("fault", cause, "check that it runs, and the settings under 'mqtt'")
        yield [("broker", finding)]
