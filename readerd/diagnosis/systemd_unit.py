"""Reads the installed readerd.service, so that checks see what the service sees."""

import grp
import os
import pwd
import re
import shlex
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from readerd.diagnosis import sysfiles
from readerd.diagnosis.sysfiles import entries_of, is_same_file, real, text_of

CREDENTIALS = Path("/run/credentials/readerd.service")

# Highest priority first.
_UNIT_FOLDERS = ("etc", "run", "usr/local/lib", "usr/lib", "lib")
_CREDENTIAL_STORES = ("etc/credstore", "run/credstore", "usr/lib/credstore")
_SPECIFIERS = {"%": "%", "d": str(CREDENTIALS), "E": "/etc", "S": "/var/lib", "t": "/run"}
_CREATED_IN = {"RuntimeDirectory": "run", "StateDirectory": "var/lib"}
_HIDDEN_BY = {"ProtectHome": ("/home", "/root", "/run/user"), "PrivateTmp": ("/tmp", "/var/tmp")}
_KEPT_VARIABLES = ("PATH", "READERD_SOCKET")
_YES = ("yes", "true", "on", "1")


class ServiceUnit:
    """The unit's [Service] section with its drop-ins. It is empty if no unit is installed.

    The files are read directly, since `systemctl show` needs a running systemd and does not
    print credentials.
    """

    def __init__(self) -> None:
        self._root = sysfiles.ROOT
        self._settings: defaultdict[str, list[str]] = defaultdict(list)
        folders = [self._root / folder / "systemd/system" for folder in _UNIT_FOLDERS]
        units = [path for folder in folders if os.path.lexists(path := folder / "readerd.service")]
        drop_ins = {
            path.name: path
            for folder in reversed(folders)
            for path in entries_of(folder / "readerd.service.d")
            if path.suffix == ".conf"
        }
        for file in [units[0], *(drop_ins[name] for name in sorted(drop_ins))] if units else ():
            self._read(text_of(file))
        self.user = self._value("User") or "root"
        self.has_socket_unit = os.path.lexists(folders[0] / "sockets.target.wants/readerd.socket")

    def runs(self, config: Path) -> bool:
        """Whether ExecStart= names this configuration file."""
        words = [part for word in self._words("ExecStart") for part in word.split("=", 1)]
        return any(word.startswith("/") and is_same_file(Path(word), config) for word in words)

    def ids(self) -> tuple[int, int, list[int]]:
        """Returns the service's uid, gid and groups. Raises KeyError for an unknown name."""
        user = pwd.getpwuid(int(self.user)) if self.user.isdecimal() else pwd.getpwnam(self.user)
        names = [self._value("Group") or str(user.pw_gid), *self._words("SupplementaryGroups")]
        gids = [int(name) if name.isdecimal() else grp.getgrnam(name).gr_gid for name in names]
        return user.pw_uid, gids[0], os.getgrouplist(user.pw_name, gids[0]) + gids[1:]

    @contextmanager
    def as_user(self) -> Iterator[None]:
        """Switches the whole process from root to the service's user, for a short check."""
        users, groups, extra_groups = os.getresuid(), os.getresgid(), os.getgroups()
        try:
            with suppress(KeyError):  # check_service reports an unknown user or group
                uid, gid, gids = self.ids()
                os.setgroups(gids)
                os.setresgid(gid, gid, -1)
                os.setresuid(uid, uid, -1)
            yield
        finally:
            os.setresuid(*users)
            os.setresgid(*groups)
            os.setgroups(extra_groups)

    def can_access(self, path: Path | str, mode: int) -> bool:
        """Asks the kernel whether the service's user has these `os.access` permissions."""
        with self.as_user():
            return os.access(path, mode)

    def hidden_by(self, path: Path) -> str | None:
        """Returns the sandbox setting that hides `path` from the service, or None."""
        if not self._is_below(path, self._paths("BindPaths", "BindReadOnlyPaths")):
            for setting, folders in _HIDDEN_BY.items():
                if self._value(setting) in (*_YES, "tmpfs") and self._is_below(path, folders):
                    return setting
        return None

    def creates(self, folder: Path) -> bool:
        """Whether systemd creates this folder, or one above it, for the service's user."""
        return any(self._is_below(folder, self._created(setting)) for setting in _CREATED_IN)

    def is_read_only(self, folder: Path) -> bool:
        """Whether the sandbox forbids writing to this folder."""
        writable = self._paths("ReadWritePaths", "BindPaths")
        is_strict = self._value("ProtectSystem") == "strict"
        return is_strict and not (self.creates(folder) or self._is_below(folder, writable))

    def credentials(self) -> dict[str, Path]:
        """Returns the source file of each credential that LoadCredential= names."""
        sources = {}
        for line in self._settings["LoadCredential"]:
            name, _, source = line.partition(":")
            places = [self._root / store / (source or name) for store in _CREDENTIAL_STORES]
            sources[name] = next(filter(os.path.exists, places), places[0])
        return sources

    @contextmanager
    def environment(self) -> Iterator[None]:
        """Replaces this process's environment with the service's, credentials included."""
        own = dict(os.environ)
        with tempfile.TemporaryDirectory(prefix="readerd-credentials-") as folder:
            kept = {name: value for name, value in own.items() if name in _KEPT_VARIABLES}
            variables = kept | self._variables(Path(folder))
            try:
                os.environ.clear()
                os.environ.update(variables)
                yield
            finally:
                os.environ.clear()
                os.environ.update(own)

    def _variables(self, credentials: Path) -> dict[str, str]:
        variables = {
            "RUNTIME_DIRECTORY": ":".join(self._created("RuntimeDirectory")),
            "STATE_DIRECTORY": ":".join(self._created("StateDirectory")),
        }
        with suppress(KeyError):
            variables["HOME"] = pwd.getpwuid(self.ids()[0]).pw_dir
        # Inline and encrypted credentials exist as files only while the service runs.
        running = {
            path.name: path for path in entries_of(self._root / CREDENTIALS.relative_to("/"))
        }
        for name, source in (running | self.credentials()).items():
            with suppress(OSError):
                (credentials / Path(name).name).symlink_to(source)
            variables["CREDENTIALS_DIRECTORY"] = str(credentials)
        assignments = self._words("Environment")
        for file in self._settings["EnvironmentFile"]:
            assignments += text_of(Path(file.removeprefix("-"))).splitlines()
        for assignment in assignments:
            if match := re.fullmatch(r"""\s*(\w+)\s*=\s*(["']?)([^\0]*?)\2\s*""", assignment):
                variables[match[1]] = match[3].replace(str(CREDENTIALS), str(credentials))
        return variables

    def _read(self, text: str) -> None:
        section = ""
        text = re.sub(r"(?m)^[ \t]*[#;].*\n?", "", text).replace("\\\n", " ")
        for line in map(str.strip, text.splitlines()):
            name, _, value = map(str.strip, line.partition("="))
            if line.startswith("["):
                section = line
            elif section == "[Service]" and value:
                value = re.sub("%(.)", lambda match: _SPECIFIERS.get(match[1], match[0]), value)
                self._settings[name].append(value)
            elif section == "[Service]":  # an empty value resets the setting
                self._settings.pop(name, None)

    def _value(self, setting: str) -> str:
        return "".join(self._settings[setting][-1:])

    def _words(self, setting: str) -> list[str]:
        words = []
        for line in self._settings[setting]:
            with suppress(ValueError):  # systemd also ignores a line with unbalanced quotes
                words += shlex.split(line)
        return words

    def _paths(self, *settings: str) -> tuple[str, ...]:
        words = (word for setting in settings for word in self._words(setting))
        return tuple(word.lstrip("-+").partition(":")[0] for word in words)

    def _created(self, setting: str) -> tuple[str, ...]:
        return tuple(str(self._root / _CREATED_IN[setting] / name) for name in self._paths(setting))

    @staticmethod
    def _is_below(path: Path, folders: tuple[str, ...]) -> bool:
        return any(real(path).is_relative_to(real(folder)) for folder in folders)


@contextmanager
def service_view(
    config: Path | None, note: Callable[[str], object]
) -> Iterator[ServiceUnit | None]:
    """If root checks the service's configuration, yields the unit and adopts its environment.

    Otherwise it yields None. `note` gets a sentence that says whose view the checks take.
    """
    unit = ServiceUnit()
    if config is None or not unit.runs(config):
        yield None
    elif os.geteuid() != 0:
        note("readerd.service uses this file. Use sudo to check it as the service sees it.")
        yield None
    else:
        note(f"Checking as readerd.service, which runs as the user {unit.user}.")
        with unit.environment():
            yield unit
