"""Checks for when the daemon runs. They ask it for its status, and open no port."""

import asyncio
from dataclasses import replace
from pathlib import Path

from readerd.api.status import HubStatus, JournalStatus, OutputStatus, ReaderStatus, TagListStatus
from readerd.client import connect
from readerd.config.model import Config
from readerd.diagnosis.doctor.serial_reader import describe
from readerd.diagnosis.finding import Finding, Report
from readerd.diagnosis.inspectors import Inspectors
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.port_checks import missing_device, other_holders
from readerd.diagnosis.usb_adapter_checks import adapter_warnings, slow_latency_timer
from readerd.drivers.inspection import Identity
from readerd.errors import ReaderdError
from readerd.links.address import scheme_of
from readerd.rpc.paths import MAX_SOCKET_PATH

TIMEOUT = 5.0
_RESTART = ("sudo systemctl restart readerd",)
_BAD_FRAME_RATIO = 0.01
_MIN_BAD_FRAMES = 5


async def ask_daemon(socket: Path) -> HubStatus | Finding | None:
    """Returns the status, a finding if the daemon cannot be asked, or None if none listens."""
    if len(bytes(socket)) > MAX_SOCKET_PATH:
        return None
    try:
        async with asyncio.timeout(TIMEOUT), connect(socket) as hub:
            return await hub.status()
    except TimeoutError:
        text = f"something listens on {socket}, but does not answer"
        return Finding("fault", text, "restart it", _RESTART)
    except ReaderdError as error:
        return None if str(error).startswith("no daemon listens") else Finding("fault", str(error))


async def check_running(
    status: HubStatus, config: Config | None, machine: Machine, inspectors: Inspectors
) -> Report:
    """Checks the journal, outputs and readers, and that the daemon runs those of `config`."""
    report = [("journal", _check_journal(status.journal, machine))]
    if status.tags:
        report.append(("tag list", _check_tag_list(status.tags)))
    for output in status.outputs:
        if output.state != "ok" or output.type != "socket":  # the socket has just answered
            subject = output.name if output.name == output.type else f"{output.type} {output.name}"
            report.append((subject, _check_output(output)))
    for reader in status.readers:
        is_device = not scheme_of(reader.port) and reader.driver not in inspectors.by_family
        findings = _check_reader(reader, machine, is_device)
        if reader.tampered:
            advice = "check that nobody has opened it or taken it off the wall"
            findings.append(Finding("fault", "its tamper switch is open", advice))
        if reader.state == "offline":
            findings += await inspectors.check_port(reader.driver, reader.port)
        report += [(reader.name, finding) for finding in findings]
    running = {(reader.name, reader.driver, reader.port) for reader in status.readers}
    for name, settings in config.readers.items() if config else ():
        if (name, settings.driver, settings.port) not in running:
            text = "the daemon does not run this reader as the file has it"
            reload = ("sudo systemctl reload readerd",)
            report.append((name, Finding("warning", text, "reload the configuration", reload)))
    return report


def _check_journal(journal: JournalStatus, machine: Machine) -> Finding:
    place = journal.path or "memory"
    files = [journal.path, f"{journal.path}-wal"] if journal.path else []
    if any(map(machine.processes.has_deleted, files)):
        text = f"{place} was deleted or replaced while it is open, so new events may be lost"
        return Finding("fault", text, "if this lasts, restart the daemon", _RESTART)
    if journal.state == "ok" and journal.reason:
        return Finding("warning", f"events are stored in {place}, but {journal.reason}")
    if journal.state == "ok":
        return Finding("ok", f"events are stored in {place}")
    text = ": ".join(filter(None, [f"{place} is {journal.state}", journal.reason]))
    return Finding("fault", text, "events may be lost; check that the disk works and has room")


def _check_tag_list(tags: TagListStatus) -> Finding:
    if tags.state == "ok":
        return Finding(
            "ok", f"{tags.path} is in force, with {tags.count} tag{'s' * (tags.count != 1)}"
        )
    effect = "the last good list is in force" if tags.state == "stale" else "every tag is denied"
    cause = (tags.reason or tags.state).partition("\n")[0]
    return Finding("fault", f"{effect}: {cause}", "fix the file; it needs no reload")


def _check_output(output: OutputStatus) -> Finding:
    backlog = f"; events that wait: {output.backlog}" if output.backlog else ""
    if output.state == "ok":
        return Finding("ok", f"{output.address or 'it'} works{backlog}")
    text = ": ".join(filter(None, [output.state, output.reason])) + backlog
    if output.type != "webhook":
        return Finding("fault", text)
    advice = "fix the endpoint; if it refuses only this event, skip that"
    return Finding("fault", text, advice, (f"readerd skip {output.name}",))


def _check_reader(reader: ReaderStatus, machine: Machine, is_device: bool) -> list[Finding]:
    warnings = adapter_warnings(machine, reader.port) if is_device else []
    if reader.state == "starting":
        return [Finding("warning", "is still starting", "try again in a moment"), *warnings]
    if reader.state != "online":
        return [_offline(reader, machine, is_device), *warnings]
    identity = describe(Identity(reader.model, reader.firmware))
    findings = [Finding("ok", ": ".join(filter(None, ["online", identity])))]
    if reader.bad_frames >= max(_MIN_BAD_FRAMES, _BAD_FRAME_RATIO * reader.frames):
        text = f"{reader.bad_frames} bad frames were received, and {reader.frames} good ones"
        advice = "check its speed, the cable and its shield; a capture shows the frames"
        findings.append(Finding("warning", text, advice, (f"readerd capture {reader.name}",)))
    if is_device:
        findings += slow_latency_timer(machine, reader.port)
        if other := other_holders(machine, reader.port, skip_daemon=True):
            findings.append(
                replace(other, text=f"the port is also {other.text}, which takes its bytes")
            )
    return findings + warnings


def _offline(reader: ReaderStatus, machine: Machine, is_device: bool) -> Finding:
    """Checks the port again: the daemon's reason can be old, and its sandbox hides processes."""
    cause, _, explanation = (reader.reason or "").removeprefix(f"{reader.port}: ").partition("; ")
    if is_device:
        # Ignore readerd as a holder of the port, unless the daemon found the port "in use".
        fresh = missing_device(machine, reader.port) or other_holders(
            machine, reader.port, skip_daemon="in use" not in cause
        )
        if fresh:
            return Finding("fault", f"offline: {fresh.text}", fresh.advice, fresh.commands)
    return Finding("fault", f"offline: {cause}", explanation)
