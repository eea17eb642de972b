"""The configuration, its secret files, and the places of the socket and the journal."""

import grp
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from shlex import quote

from readerd.config.document import BadSyntax, parse_document
from readerd.config.error_report import ErrorReport, fold
from readerd.config.ineffective_settings import ineffective_settings
from readerd.config.load import MAX_FILE, load_config
from readerd.config.model import Config
from readerd.config.text import decode_text
from readerd.core.journal import check_journal
from readerd.diagnosis.doctor import Report
from readerd.diagnosis.finding import Finding
from readerd.errors import ConfigError
from readerd.rpc.paths import daemon_journal, daemon_socket
from readerd.service.socket.listener import MAX_PATH

_OTHER_USER = "if the daemon runs as another user, run doctor as that one"


def check_configuration(path: Path) -> tuple[Config | None, Report]:
    try:
        config = load_config(path)
    except ConfigError as error:
        config, findings = None, [Finding("fault", line) for line in str(error).split("\n")]
    else:
        findings = [Finding("ok", f"{path} is valid")]
        findings += [Finding("warning", text) for text in ineffective_settings(config)]
    report = [("configuration", finding) for finding in findings]
    for file in dict.fromkeys(_secret_files(path)):
        with suppress(OSError):  # the loader has told of that
            report.append(("secrets", _check_secret_file(file)))
    return config, report


def check_places(config: Config) -> Report:
    """Whether a daemon started by this user could make its socket and its journal."""
    socket, journal = config.socket or daemon_socket(), config.journal.path or daemon_journal()
    journal_finding = Finding("ok", f"{journal} can be used")
    if cause := check_journal(journal):
        journal_finding = Finding("fault", cause, f"set 'journal: {{path: ...}}'; {_OTHER_USER}")
    return [("socket", _check_socket(socket, config.socket_group)), ("journal", journal_finding)]


def _check_socket(path: Path, group: str | None) -> Finding:
    elsewhere = "set 'socket' to another path"
    if len(os.fsencode(path)) > MAX_PATH:
        return Finding("fault", f"{path} is longer than {MAX_PATH} bytes", elsewhere)
    if os.path.lexists(path) and not stat.S_ISSOCK(path.lstat().st_mode):
        return Finding("fault", f"{path} exists and is no socket", elsewhere)
    folder = next(folder for folder in path.parents if os.path.lexists(folder))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        text = f"{folder} is no folder that this user may write to"
        return Finding("fault", text, f"{elsewhere}; {_OTHER_USER}")
    if group is not None and not group.isdecimal():
        try:
            grp.getgrnam(group)
        except (KeyError, ValueError):
            make = f"sudo groupadd --system {quote(group)}"
            return Finding("fault", f"there is no group {group}", "make it", (make,))
    return Finding("ok", f"{path} can be used")


def _check_secret_file(file: Path) -> Finding:
    if file.stat().st_mode & stat.S_IRWXO:
        close = f"sudo chmod o= {quote(str(file))}"
        return Finding("warning", f"{file} is open to every user", "close it to them", (close,))
    return Finding("ok", f"{file} is closed to other users")


def _secret_files(path: Path) -> list[Path]:
    """The loaded configuration has only what is in them."""
    with suppress(OSError, ValueError, BadSyntax, ConfigError):
        if path.is_file() and path.stat().st_size <= MAX_FILE:
            document = parse_document(decode_text(path.read_bytes()), ErrorReport(None))
            names = (os.path.expandvars(name) for name in _file_names(document))
            return [path.absolute().parent / name for name in names]
    return []


def _file_names(value: object) -> Iterator[str]:
    if not isinstance(value, dict):
        return
    for name, item in value.items():
        if len(value) == 1 and fold(name) == "file" and isinstance(item, str):
            yield item
        yield from _file_names(item)
