"""Checks the configuration, its secret files, and the paths of the socket and the journal."""

import grp
import os
import stat
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from shlex import quote

from readerd.config.ineffective_settings import ineffective_settings
from readerd.config.load import load_config
from readerd.config.model import Config
from readerd.config.secret import secret_files
from readerd.core.arrivals.tag_list import check_tag_list
from readerd.core.journal import check_journal
from readerd.diagnosis.doctor.service_checks import check_service, is_credential
from readerd.diagnosis.finding import Finding, Report
from readerd.diagnosis.port_checks import user_name
from readerd.diagnosis.sysfiles import real
from readerd.diagnosis.systemd_unit import ServiceUnit
from readerd.errors import ConfigError
from readerd.rpc.paths import MAX_SOCKET_PATH, SYSTEM_SOCKET, daemon_journal, daemon_socket


def check_configuration(
    path: Path, service: ServiceUnit | None, *, strict: bool = False
) -> tuple[Config | None, Report]:
    """Returns the configuration, or None if it has errors, and the findings."""
    config, files = None, set[Path]()
    secret_files.set(files)
    try:
        config = load_config(path, strict=strict)
        findings = [Finding("ok", f"{path} is valid")]
        findings += [Finding("warning", text) for text in ineffective_settings(config)]
    except ConfigError as error:
        text = str(error)
        if service and (stand_in := os.environ.get("CREDENTIALS_DIRECTORY")):
            text = text.replace(stand_in, "$CREDENTIALS_DIRECTORY")
        findings = [Finding("fault", line) for line in text.split("\n")]
    report = [("configuration", finding) for finding in findings]
    if config:
        report += [("tag list", finding) for finding in _check_tag_list(config)]
    if service:
        report += [("service", one) for one in check_service(service, config, [path, *files])]
    return config, report + [("secrets", _check_secret(file, service)) for file in sorted(files)]


def check_socket_and_journal(config: Config, service: ServiceUnit | None) -> Report:
    """Checks that the service, or else this user, could create the socket and the journal."""
    socket, journal = socket_path(config, service), config.journal.path or daemon_journal()
    report = []
    for subject, path, check in (
        ("socket", socket, partial(_check_socket, group=config.socket_group)),
        ("journal", journal, _check_journal),
    ):
        if service and service.creates(path.parent) and not path.parent.exists():
            report.append((subject, Finding("ok", f"systemd will create the folder of {path}")))
        elif not (service and service.has_socket_unit and subject == "socket"):
            with service.as_user() if service else nullcontext():
                report.append((subject, check(path)))
    return report


def socket_path(config: Config | None, service: ServiceUnit | None) -> Path:
    """Returns where the service, or else a daemon of this user, would listen."""
    if service and service.has_socket_unit:
        return SYSTEM_SOCKET
    return (config and config.socket) or daemon_socket()


def _check_tag_list(config: Config) -> list[Finding]:
    try:
        return [Finding("warning", text) for text in check_tag_list(config)]
    except ConfigError as error:
        return [Finding("fault", line) for line in str(error).split("\n")]


def _check_journal(path: Path) -> Finding:
    if cause := check_journal(path):
        return Finding("fault", cause, "set 'journal: {path: ...}'")
    return Finding("ok", f"{path} can be used")


def _check_socket(path: Path, group: str | None) -> Finding:
    elsewhere = "set 'socket' to another path"
    if len(bytes(path)) > MAX_SOCKET_PATH:
        return Finding("fault", f"{path} is longer than {MAX_SOCKET_PATH} bytes", elsewhere)
    if os.path.lexists(path) and not stat.S_ISSOCK(path.lstat().st_mode):
        return Finding("fault", f"{path} exists and is not a socket", elsewhere)
    folder = next(folder for folder in path.parents if os.path.lexists(folder))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        text = f"{folder} is not a folder that the user {user_name()} may write to"
        return Finding("fault", text, elsewhere)
    if group is not None and not group.isdecimal():
        try:
            grp.getgrnam(group)
        except (KeyError, ValueError):
            make = f"sudo groupadd --system {quote(group)}"
            return Finding("fault", f"there is no group {group}", "create it", (make,))
    return Finding("ok", f"{path} can be used")


def _check_secret(file: Path, service: ServiceUnit | None) -> Finding:
    source = real(file) if is_credential(file) else file
    status, name = source.stat(), quote(str(source))
    if not (status.st_mode & stat.S_IRWXO and real(file).parent.stat().st_mode & stat.S_IXOTH):
        return Finding("ok", f"{source} is closed to other users")
    commands = [f"sudo chmod o= {name}"]
    # A service that reads the file as one of the "other users" must become its owner first.
    user = (service or ServiceUnit()).user
    if user != "root" and not is_credential(file) and (service or status.st_uid == 0):
        commands.insert(0, f"sudo chown {quote(user)} {name}")
    return Finding("warning", f"{source} is open to every user", "close it to them", (*commands,))
