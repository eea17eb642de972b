import asyncio
from collections.abc import AsyncIterator
from pathlib import Path

import click

from readerd.api.status import HubStatus
from readerd.cli.findings import show_finding, warn_of_plug_in
from readerd.cli.options import socket_option
from readerd.cli.terminal import say
from readerd.config.model import Config
from readerd.diagnosis.adapter_checks import driverless_adapters
from readerd.diagnosis.doctor import Report
from readerd.diagnosis.doctor.files import check_configuration, check_places
from readerd.diagnosis.doctor.readers import look_at_ports, try_readers
from readerd.diagnosis.doctor.running import ask_daemon, check_running
from readerd.diagnosis.finding import Finding
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.probes import Probes
from readerd.rpc.paths import client_socket


@click.command("doctor")
@click.option("-c", "--config", "path", type=Path, metavar="FILE", help="The YAML configuration.")
@socket_option
@click.pass_context
def command(ctx: click.Context, path: Path | None, socket: Path | None) -> None:
    """Say why a reader does not work, and what mends it.

    If the daemon runs, it asks the daemon and opens no port. If not, it tries the readers of the
    configuration, and changes nothing in them.
    """
    config, report = check_configuration(path) if path else (None, [])
    _show(report)
    socket = socket or (config.socket if config else None)

    async def examine() -> None:
        async for part in _examine(config, client_socket(socket)):
            _show(part)
            report.extend(part)

    asyncio.run(examine())
    if path is None:
        say("With -c FILE, doctor also checks a configuration, its readers, secrets and broker.")
    if any(finding.level == "fault" for _, finding in report):
        ctx.exit(2 if path and config is None else 1)


async def _examine(config: Config | None, socket: Path) -> AsyncIterator[Report]:
    machine, probes = Machine(), Probes(warn_of_plug_in)
    match await ask_daemon(socket):
        case HubStatus() as status:
            yield [("socket", Finding("ok", f"readerd {status.version} answers on {socket}"))]
            yield check_running(status, config, machine)
        case Finding() as finding:
            yield [("socket", finding)]
            say("The readers were not tried: a daemon may have their ports.")
        case None:
            say(f"No daemon listens on {socket}.")
            if config:
                yield check_places(config)
            yield await try_readers(config, machine, probes) if config else look_at_ports(machine)
    yield [("system", finding) for finding in driverless_adapters(machine, probes)]
    if config and config.mqtt:
        from readerd.service.mqtt import check_broker  # it needs an extra

        finding = Finding("ok", "it accepts the login")
        if cause := await check_broker(config.mqtt):
            finding = Finding("fault", cause, "check that it runs, and the settings under 'mqtt'")
        yield [("broker", finding)]


def _show(report: Report) -> None:
    for subject, finding in report:
        show_finding(subject, finding)
