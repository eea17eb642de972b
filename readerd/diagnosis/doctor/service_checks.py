"""Checks that the systemd service can use its configuration: user, files, folders, credentials."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from shlex import quote

from readerd.config.model import Config
from readerd.diagnosis.finding import Finding
from readerd.diagnosis.systemd_unit import CREDENTIALS, ServiceUnit

EDIT_UNIT = ("sudo systemctl edit readerd",)


def check_service(
    service: ServiceUnit, config: Config | None, files: Iterable[Path]
) -> Iterator[Finding]:
    """Yields what would fail in the service. `files` are the configuration and its secrets."""
    try:
        service.ids()
    except KeyError as error:
        text = f"a user or group of readerd.service does not exist ({error.args[0]})"
        yield Finding("fault", text, "create it", ("sudo systemd-sysusers",))
    for name, source in service.credentials().items():
        if not source.exists():
            text = f"the file {source} of the credential {name} does not exist"
            yield Finding("fault", text, "create it, or change LoadCredential=", EDIT_UNIT)
    for file in [*files, *(_files_in(config) if config else ())]:
        if not is_credential(file):
            yield from _check_readable(service, file)
    if config is None:
        return
    if config.journal.path:
        yield from _check_writable(service, "journal", config.journal.path.parent)
    if service.has_socket_unit:
        for name in ("socket", "socket_group"):
            if getattr(config, name):
                yield Finding("warning", f"{name}: has no effect: readerd.socket decides it")
    elif config.socket:
        yield from _check_writable(service, "socket", config.socket.parent)


def is_credential(file: Path) -> bool:
    """Whether systemd reads this file as root, and gives the service a copy."""
    return str(file.parent) in (str(CREDENTIALS), os.environ.get("CREDENTIALS_DIRECTORY"))


def _files_in(config: Config) -> list[Path]:
    """Returns the files that the daemon reads: the tag list, certificates and their keys."""
    relays = (switch.http for switch in config.switches.values())
    sections = [config.mqtt, config.http, config.tags, *config.webhooks.values(), *relays]
    return [value for section in sections for _, value in section or () if isinstance(value, Path)]


def _check_readable(service: ServiceUnit, file: Path) -> Iterator[Finding]:
    if setting := service.hidden_by(file):
        text = f"the service cannot see {file}, because of {setting}="
        yield Finding("fault", text, "move it to /etc/readerd")
    elif not service.can_access(file, os.R_OK):
        text = f"the service's user {service.user} cannot read {file}"
        if service.can_access(file.parent, os.X_OK):
            chown = f"sudo chown {quote(service.user)} {quote(str(file))}"
            yield Finding("fault", text, "give it to that user", (chown,))
        else:
            advice = "its folder is closed to that user; move it, or pass it with LoadCredential="
            yield Finding("fault", text, advice)


def _check_writable(service: ServiceUnit, subject: str, folder: Path) -> Iterator[Finding]:
    if service.creates(folder):
        return
    text = f"{subject}: the service cannot write to {folder}"
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if setting := service.hidden_by(folder):
        yield Finding("fault", f"{text}, because of {setting}=", "choose another folder")
    elif service.is_read_only(folder):
        advice = f"add ReadWritePaths={folder} under [Service]"
        yield Finding("fault", f"{text}, because of its sandbox", advice, EDIT_UNIT)
    elif not service.can_access(nearest, os.W_OK | os.X_OK):
        create = f"sudo install -d -o {quote(service.user)} {quote(str(folder))}"
        yield Finding("fault", text, f"give the folder to the user {service.user}", (create,))
