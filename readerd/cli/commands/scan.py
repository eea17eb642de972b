import asyncio
import json
import re
import sys
from dataclasses import asdict
from pathlib import Path
from shlex import quote

import click

from readerd.cli.finding_lines import show_finding, warn_of_plug_in
from readerd.cli.options import json_option
from readerd.cli.private_file import check_writable
from readerd.cli.terminal import say
from readerd.diagnosis.finding import Finding
from readerd.diagnosis.inspectors import Inspectors
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.scan.all_ports import scan_devices, scan_ports
from readerd.diagnosis.scan.one_port import Discovery
from readerd.diagnosis.scan.suggested_config import configuration_for
from readerd.diagnosis.systemd_unit import ServiceUnit
from readerd.errors import ReaderdError, UsageError
from readerd.links.address import host_and_port, is_tcp, scheme_of
from readerd.values import printable, suggestion

_LAST_ADDRESS = 255


@click.command("scan")
@click.argument("ports", nargs=-1, metavar="[PORT]...")
@click.option("--driver", metavar="FAMILY", help="Try only this family.")
@click.option("--baud", type=click.IntRange(min=1), metavar="SPEED", help="Try only this speed.")
@click.option("--addresses", metavar="LIST", help="Try these RS-485 addresses: 1-8,20 or all.")
@click.option("-o", "--output", type=Path, metavar="FILE", help="Write the configuration there.")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
@json_option
def command(
    ports: tuple[str, ...],
    driver: str | None,
    baud: int | None,
    addresses: str | None,
    output: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Find readers, and print a configuration for them.

    With no PORT, it tries the USB serial adapters and on-board serial ports, and lists PC/SC and
    keyboard readers. It changes nothing in a reader, and skips a port that is in use.
    """
    if output:
        check_writable(output, overwrite)
    chosen = None if addresses is None else _parse_addresses(addresses)
    checked, (probes, inspectors) = [_checked(port) for port in ports], _families(driver, baud)
    if ports and not probes.by_family:
        raise UsageError(f"--driver: {driver} is not on a serial port, so leave out PORT")
    found: list[Discovery] | None = []
    if probes.by_family:
        found = asyncio.run(scan_ports(checked, probes, baud, chosen, _report, _show_progress))
    if not (ports or baud) and (devices := asyncio.run(scan_devices(inspectors, _report))):
        found = (found or []) + devices
    if as_json:
        click.echo(json.dumps([_as_json(one) for one in found or ()], indent=2))
    if not found:
        cause = "this machine has no serial port" if found is None else "no reader was found"
        raise ReaderdError(cause)
    if output:
        _write(output, configuration_for(found), overwrite)
    elif not as_json:
        click.echo(configuration_for(found), nl=False)


def _families(driver: str | None, baud: int | None) -> tuple[Probes, Inspectors]:
    probes, inspectors = Probes(warn_of_plug_in), Inspectors()
    if driver is not None:
        name = driver.lower()
        if name not in (known := [*probes.by_family, *inspectors.by_family]):
            hint = suggestion(name, known)
            raise UsageError(f"--driver: scan cannot look for {driver!r}; {hint}")
        for other in set(known) - {name}:
            probes.by_family.pop(other, None)
            inspectors.by_family.pop(other, None)
    speeds = sorted({speed for probe in probes.by_family.values() for speed in probe.speeds})
    if baud and not speeds:
        raise UsageError(f"--baud: {driver} is not on a serial port")
    if baud and baud not in speeds:
        raise UsageError(f"--baud: the readers run at {', '.join(map(str, speeds))}")
    return probes, inspectors


def _parse_addresses(text: str) -> list[int]:
    if text.lower() == "all":
        return list(range(_LAST_ADDRESS + 1))
    addresses: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,3})(?:\s*-\s*([0-9]{1,3}))?\s*", part)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= _LAST_ADDRESS:
            raise UsageError(f"--addresses: expected all, or such as 1-8,20, up to {_LAST_ADDRESS}")
        addresses.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(addresses)


def _checked(port: str) -> str:
    if not scheme_of(port):
        return str(Path(port).absolute())
    if not is_tcp(port):
        raise UsageError(f"{port}: expected a serial device or tcp://HOST:PORT")
    try:
        host_and_port(port)
    except ValueError as error:
        raise UsageError(f"{port}: {error}") from None
    return port


def _show_progress(text: str) -> None:
    if sys.stderr.isatty():
        click.echo(f"\r\x1b[K{printable(text)}", err=True, nl=False)
    else:
        say(text)


def _report(subject: str, finding: Finding) -> None:
    if sys.stderr.isatty():
        _show_progress("")
    show_finding(subject, finding, err=True)


def _as_json(found: Discovery) -> dict[str, object]:
    where = {"port": found.port, "driver": found.driver, "baud": found.baud}
    return {**where, **asdict(found.identity), "settings": found.settings}


def _write(path: Path, text: str, overwrite: bool) -> None:
    try:
        with path.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        click.echo(text, nl=False, err=True)
        raise ReaderdError(f"{path}: {error.strerror}; the configuration is above") from None
    if ServiceUnit().runs(path):
        say(f"Wrote {path}. Next: sudo systemctl restart readerd")
    else:
        say(f"Wrote {path}. Next: readerd run -c {quote(str(path))} --print")
