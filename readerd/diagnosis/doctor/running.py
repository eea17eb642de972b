"""With a daemon running: asks it, and opens no port."""

import asyncio
import os
from pathlib import Path

from readerd.api.status import HubStatus, JournalStatus, ReaderStatus
from readerd.client import connect
from readerd.config.model import Config
from readerd.diagnosis.adapter_checks import adapter_warnings, slow_latency_timer
from readerd.diagnosis.doctor import Report
from readerd.diagnosis.finding import Finding
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.port_checks import absence, other_holders
from readerd.diagnosis.reader_checks import describe
from readerd.drivers.inspection import Identity
from readerd.errors import ReaderdError
from readerd.links.address import scheme_of
from readerd.service.socket.listener import MAX_PATH

PATIENCE = 5.0
_MANY_BAD = 0.01
_ENOUGH_BAD = 5


async def ask_daemon(socket: Path) -> HubStatus | Finding | None:
    """A finding if one is there but cannot be asked; None if there is none."""
    if len(os.fsencode(socket)) > MAX_PATH:
        return None
    try:
        async with asyncio.timeout(PATIENCE), connect(socket) as hub:
            return await hub.status()
    except TimeoutError:
        text = f"something listens on {socket}, but does not answer"
        return Finding("fault", text, "restart it", ("sudo systemctl restart readerd",))
    except ReaderdError as error:
        return None if str(error).startswith("no daemon listens") else Finding("fault", str(error))


def check_running(status: HubStatus, config: Config | None, machine: Machine) -> Report:
    report = [("journal", _check_journal(status.journal))]
    for reader in status.readers:
        report += [(reader.name, finding) for finding in _check_reader(reader, machine)]
    running = {(reader.name, reader.driver, reader.port) for reader in status.readers}
    for name, settings in config.readers.items() if config else ():
        if (name, settings.driver, settings.port) not in running:
            text = "the daemon does not run this reader as the file has it"
            reload = ("sudo systemctl reload readerd",)
            report.append((name, Finding("warning", text, "have it read the file again", reload)))
    return report


def _check_journal(journal: JournalStatus) -> Finding:
    place = journal.path or "memory"
    if journal.state == "ok":
        return Finding("ok", f"events are stored in {place}")
    text = ": ".join(filter(None, [f"{place} is {journal.state}", journal.reason]))
    return Finding("fault", text, "events may be lost; check that the disk works and has room")


def _check_reader(reader: ReaderStatus, machine: Machine) -> list[Finding]:
    is_device = not scheme_of(reader.port)
    warnings = adapter_warnings(machine, reader.port) if is_device else []
    if reader.state == "starting":
        return [Finding("warning", "is still starting", "try again in a moment"), *warnings]
    if reader.state != "online":
        return [_offline(reader, machine, is_device), *warnings]
    identity = describe(Identity(reader.model, reader.firmware))
    findings = [Finding("ok", ": ".join(filter(None, ["online", identity])))]
    if reader.bad_frames >= max(_ENOUGH_BAD, _MANY_BAD * reader.frames):
        text = f"{reader.bad_frames} bad frames have come, beside {reader.frames} good ones"
        advice = "check its speed, the cable and its shield; a capture shows the frames"
        findings.append(Finding("warning", text, advice, (f"readerd capture {reader.name}",)))
    if is_device:
        findings += slow_latency_timer(machine, reader.port)
        if len(holders := machine.processes.holding(reader.port)) > 1:
            text = f"the port is open in {', '.join(map(str, holders))}"
            findings.append(Finding("fault", text, "stop all but the daemon: they take its bytes"))
    return findings + warnings


def _offline(reader: ReaderStatus, machine: Machine, is_device: bool) -> Finding:
    """The daemon's reason is from when the trouble began, and a sandbox limits what it sees."""
    cause, _, explanation = (reader.reason or "").removeprefix(f"{reader.port}: ").partition("; ")
    if is_device:
        fresh = absence(machine, reader.port)
        if "in use" in cause:
            fresh = fresh or other_holders(machine, reader.port)
        if fresh:
            return Finding("fault", f"offline: {fresh.text}", fresh.advice, fresh.commands)
    return Finding("fault", f"offline: {cause}", explanation)
