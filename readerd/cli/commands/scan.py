import asyncio
import json
import re
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from shlex import quote

import click

from readerd.cli.findings import show_finding, warn_of_plug_in
from readerd.cli.options import json_option
from readerd.cli.private_file import check_writable
from readerd.cli.terminal import say
from readerd.diagnosis.adapter_checks import driverless_adapters
from readerd.diagnosis.finding import Finding
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.port_checks import obstacle
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.proposal import configuration_for, remark
from readerd.diagnosis.scanning import PORTS_AT_ONCE, Discovery, Scan
from readerd.diagnosis.sysfiles import real
from readerd.errors import OfflineError, ReaderdError, UsageError
from readerd.links.address import host_and_port, is_tcp, scheme_of
from readerd.values import printable, suggestion

_LAST_ADDRESS = 255


@click.command("scan")
@click.argument("ports", nargs=-1, metavar="[PORT]...")
@click.option("--driver", metavar="FAMILY", help="Try only this family.")
@click.option("--baud", type=click.IntRange(min=1), metavar="SPEED", help="Try only this speed.")
@click.option("--addresses", metavar="LIST", help="Walk an RS-485 bus: 1-8,20 or all.")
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

    With no PORT, it tries the USB serial adapters and on-board serial ports. It changes nothing
    in a reader, and leaves alone a port that is in use.
    """
    if output:
        check_writable(output, overwrite)
    machine, probes = Machine(), _probes(driver, baud)
    walked = None if addresses is None else _parse_addresses(addresses)
    chosen = [_checked(port) for port in ports] or [str(port.device) for port in machine.ports]
    distinct = {port if is_tcp(port) else real(port): port for port in chosen}.values()
    scans = [Scan(port, probes, baud, walked) for port in distinct]
    discoveries = asyncio.run(_scan_all(scans, machine))
    for finding in [] if ports else driverless_adapters(machine, probes):
        show_finding("system", finding, err=True)
    if as_json:
        click.echo(json.dumps([_as_json(found) for found in discoveries], indent=2))
    if not discoveries:
        raise ReaderdError("no reader was found" if scans else "this machine has no serial port")
    if output:
        _write(output, configuration_for(discoveries), overwrite)
    elif not as_json:
        click.echo(configuration_for(discoveries), nl=False)


def _probes(driver: str | None, baud: int | None) -> Probes:
    probes = Probes(warn_of_plug_in)
    if driver is not None:
        name = driver.lower()
        if name not in probes.by_family:
            hint = suggestion(name, probes.by_family)
            raise UsageError(f"--driver: scan cannot look for {driver!r}; {hint}")
        probes.by_family = {name: probes.by_family[name]}
    speeds = sorted({speed for probe in probes.by_family.values() for speed in probe.speeds})
    if baud and baud not in speeds:
        raise UsageError(f"--baud: the readers run at {', '.join(map(str, speeds))}")
    return probes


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


async def _scan_all(scans: Sequence[Scan], machine: Machine) -> list[Discovery]:
    # Before any port is open, and before any deadline runs.
    obstacles = [None if is_tcp(scan.port) else obstacle(machine, scan.port) for scan in scans]
    room = asyncio.Semaphore(PORTS_AT_ONCE)

    async def scan_one(scan: Scan, in_the_way: Finding | None) -> list[Discovery]:
        if in_the_way:
            _report(scan, replace(in_the_way, text=f"left alone: {in_the_way.text}"))
            return []
        async with room:
            found = await _scan(scan)
        return [replace(one, port=machine.stable_name(one.port)) for one in found]

    return [
        one for found in await asyncio.gather(*map(scan_one, scans, obstacles)) for one in found
    ]


async def _scan(scan: Scan) -> list[Discovery]:
    scan.progress = lambda text: _show_progress(f"{scan.port}: {text}")
    try:
        discoveries = await scan.run()
    except OfflineError as error:
        _report(scan, Finding("fault", str(error).removeprefix(f"{scan.port}: ")))
        return []
    for found in discoveries:
        speed = f"{found.baud} baud" if found.baud else ""
        settings = [f"{name} {value}" for name, value in found.settings.items()]
        facts = filter(None, [found.driver, speed, *settings, remark(found)])
        _report(scan, Finding("ok", ", ".join(facts)))
    if not discoveries:
        noise = "; something else talks on it" if scan.is_noisy else ""
        advice = "several on an RS-485 bus need --addresses, such as 1-16"
        if scan.addresses:
            advice = "one that has no address yet is found alone on the line, without --addresses"
        _report(scan, Finding("warning", f"no reader answers{noise}", advice))
    return discoveries


def _show_progress(text: str) -> None:
    if sys.stderr.isatty():
        click.echo(f"\r\x1b[K{printable(text)}", err=True, nl=False)
    else:
        say(text)


def _report(scan: Scan, finding: Finding) -> None:
    if sys.stderr.isatty():
        _show_progress("")
    show_finding(scan.port, finding, err=True)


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
    say(f"Wrote {path}. Next: readerd run -c {quote(str(path))} --print")
