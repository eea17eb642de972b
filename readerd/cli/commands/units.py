import re
import sys
from pathlib import Path

import click

import readerd
from readerd.errors import ReaderdError

_TARGETS = {
    "readerd.service": "systemd/system/readerd.service",
    "readerd.socket": "systemd/system/readerd.socket",
    "readerd.sysusers": "sysusers.d/readerd.conf",
    "70-readerd.rules": "udev/rules.d/70-readerd.rules",
    "70-readerd-pcsc.rules": "polkit-1/rules.d/70-readerd-pcsc.rules",
}
_USUAL_COMMAND = "/opt/readerd/bin/readerd"
_HIDDEN_BY_SANDBOX = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


@click.command("units")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Write the systemd units, the sysusers file, and the udev and polkit rules.

    They go into subfolders of FOLDER, replace those of an earlier release, and start this
    installation of readerd. With /usr/local/lib as FOLDER, systemd and udev find them.
    """
    for name, place in _TARGETS.items():
        target = folder / place
        try:
            text = (_sources() / name).read_text().replace(_USUAL_COMMAND, _own_command())
            target.parent.mkdir(parents=True, exist_ok=True)
            fresh = target.with_name(f".{target.name}.new")
            fresh.write_text(text)
            fresh.chmod(0o644)
            fresh.replace(target)
        except OSError as error:
            raise ReaderdError(f"cannot write {target}: {error.strerror}") from None
        click.echo(target)
    for part in (Path(sys.executable), Path(sys.executable).resolve(), Path(readerd.__file__)):
        if any(part.is_relative_to(hidden) for hidden in _HIDDEN_BY_SANDBOX):
            click.echo(
                f"readerd: the service's sandbox hides {part}, so it will not start; "
                "install readerd in /opt/readerd, with the system's Python",
                err=True,
            )
            break


def _sources() -> Path:
    package = Path(readerd.__file__).parent
    in_wheel = package / "service/units"
    return in_wheel if in_wheel.is_dir() else package.parent / "systemd"


def _own_command() -> str:
    """Returns this installation's command, quoted for ExecStart=."""
    script = Path(sys.executable).with_name("readerd")
    program, arguments = (script, "") if script.exists() else (sys.executable, " -m readerd")
    path = str(program).replace("%", "%%")
    return (f'"{path}"' if re.search(r"\s", path) else path) + arguments
