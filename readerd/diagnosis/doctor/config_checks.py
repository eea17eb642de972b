"""Checks the configuration, its secret files, and the paths of the socket and the journal."""

import grp
import os
import stat
from pathlib import Path
from shlex import quote

from readerd.config.ineffective_settings import ineffective_settings
from readerd.config.load import load_config
from readerd.config.model import Config
from readerd.config.secret import secret_files
from readerd.core.journal import check_journal
from readerd.diagnosis.finding import Finding, Report
from readerd.errors import ConfigError
from readerd.rpc.paths import MAX_SOCKET_PATH, daemon_journal, daemon_socket

_OTHER_USER = "if the daemon runs as another user, run doctor as that one"


def check_configuration(path: Path) -> tuple[Config | None, Report]:
    """Returns the configuration, or None if it has errors, and the findings."""
    config, files = None, set[Path]()
    secret_files.set(files)
    try:
        config = load_config(path)
        findings = [Finding("ok", f"{path} is valid")]
        findings += [Finding("warning", text) for text in ineffective_settings(config)]
    except ConfigError as error:
        findings = [Finding("fault", line) for line in str(error).split("\n")]
    report = [("configuration", finding) for finding in findings]
    return config, report + [("secrets", _check_secret_file(file)) for file in sorted(files)]


def check_socket_and_journal(config: Config) -> Report:
    """Checks that a daemon started by this user could create its socket and its journal."""
    socket, journal = config.socket or daemon_socket(), config.journal.path or daemon_journal()
    journal_finding = Finding("ok", f"{journal} can be used")
    if cause := check_journal(journal):
        journal_finding = Finding("fault", cause, f"set 'journal: {{path: ...}}'; {_OTHER_USER}")
    return [("socket", _check_socket(socket, config.socket_group)), ("journal", journal_finding)]


def _check_socket(path: Path, group: str | None) -> Finding:
    elsewhere = "set 'socket' to another path"
    if len(bytes(path)) > MAX_SOCKET_PATH:
        return Finding("fault", f"{path} is longer than {MAX_SOCKET_PATH} bytes", elsewhere)
    if os.path.lexists(path) and not stat.S_ISSOCK(path.lstat().st_mode):
        return Finding("fault", f"{path} exists and is not a socket", elsewhere)
    folder = next(folder for folder in path.parents if os.path.lexists(folder))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        text = f"{folder} is not a folder that this user may write to"
        return Finding("fault", text, f"{elsewhere}; {_OTHER_USER}")
    if group is not None and not group.isdecimal():
        try:
            grp.getgrnam(group)
        except (KeyError, ValueError):
            make = f"sudo groupadd --system {quote(group)}"
            return Finding("fault", f"there is no group {group}", "create it", (make,))
    return Finding("ok", f"{path} can be used")


def _check_secret_file(file: Path) -> Finding:
    if file.stat().st_mode & stat.S_IRWXO:
        close = f"sudo chmod o= {quote(str(file))}"
        return Finding("warning", f"{file} is open to every user", "close it to them", (close,))
    return Finding("ok", f"{file} is closed to other users")
