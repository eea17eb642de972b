import asyncio
from collections.abc import AsyncIterator
from pathlib import Path

import click

from readerd.cli.finding_lines import show_report, warn_of_plug_in
from readerd.cli.options import socket_option
from readerd.cli.terminal import say
from readerd.config.model import Config
from readerd.diagnosis.doctor.config_checks import check_configuration
from readerd.diagnosis.doctor.run_checks import run_checks
from readerd.diagnosis.finding import Report
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.systemd_unit import service_view
from readerd.service.logs import configure_logs


@click.command("doctor")
@click.option("-c", "--config", "path", type=Path, metavar="FILE", help="The YAML configuration.")
@socket_option
@click.pass_context
def command(ctx: click.Context, path: Path | None, socket: Path | None) -> None:
    """Say why a reader does not work, and how to fix it.

    If the daemon runs, it asks the daemon and opens no port. If not, it tries the readers of the
    configuration, and changes nothing in them. Under root, it checks the systemd service's
    configuration with the service's user, folders and credentials.
    """
    configure_logs("critical")  # doctor runs some drivers, and reports their errors itself
    with service_view(path, say) as service:
        config, report = check_configuration(path, service) if path else (None, [])
        show_report(report)
        checks = run_checks(config, socket, service, Probes(warn_of_plug_in), _check_broker)
        report += asyncio.run(_show_all(checks))
    if path is None:
        say("With -c FILE, doctor also checks a configuration, its readers, secrets and broker.")
    if any(finding.level == "fault" for _, finding in report):
        ctx.exit(2 if path and config is None else 1)


async def _show_all(checks: AsyncIterator[Report | str]) -> Report:
    report: Report = []
    async for part in checks:
        if isinstance(part, str):
            say(part)
        else:
            show_report(part)
            report += part
    return report


async def _check_broker(config: Config, is_stopped: bool) -> str | None:
    from readerd.service.mqtt import check_broker  # it needs an extra

    if config.mqtt is None:
        return None
    return await check_broker(config.mqtt, config.node, daemon_stopped=is_stopped)
