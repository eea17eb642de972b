"""Under root, `check` and `doctor` judge the installed unit. Permissions here are real ones."""

import grp
import json
import os
import pwd
import shlex
import subprocess
import tempfile
from pathlib import Path

import pytest

from readerd.testing import SchlegelSimulator
from tests.support.command_line import invoke
from tests.support.machine import StandIn, in_process, link, put
from tests.support.mosquitto import Certificates

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")

DOOR = "readers: {door: {driver: schlegel, port: /dev/null}}\n"
KEY = "A0A1A2A3A4A5"


class Installation:
    """The shipped unit in a stand-in for /, with `nobody` as its user."""

    def __init__(self, root):
        self.root, self.config = root, root / "etc/readerd/readerd.yaml"
        assert invoke("units", root / "usr/local/lib").status == 0
        put(self.config, DOOR)
        self.edit(
            "User=nobody",
            f"Group={pwd.getpwnam('nobody').pw_gid}",
            "PrivateTmp=no",
            "ExecStart=",
            f"ExecStart=/opt/readerd/bin/readerd run \\\n  -c {self.config}",
            name="10-test",
        )

    def edit(self, *lines, name="override"):
        path = self.root / f"etc/systemd/system/readerd.service.d/{name}.conf"
        put(path, "\n".join(["[Service]", *lines]))

    def secret(self, mode, name="staff"):
        put(path := self.config.parent / name, KEY)
        path.chmod(mode)
        return path

    def check(self, more="", *options, env=None):
        put(self.config, DOOR + more)
        return invoke("check", "-c", self.config, *options, env=env)


@pytest.fixture
def installed(monkeypatch):
    umask = os.umask(0o022)
    # Unlike tmp_path, other users can reach this folder.
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder).chmod(0o755)
        before = os.getresuid(), os.getresgid(), os.getgroups()
        yield Installation(StandIn(Path(folder), monkeypatch).root)
        assert (os.getresuid(), os.getresgid(), os.getgroups()) == before
    os.umask(umask)


def follow_advice(report):
    for line in report.splitlines():
        if line.strip().startswith("sudo ch"):
            subprocess.run(shlex.split(line)[1:], check=True)


def test_the_default_paths_are_the_units(installed, tmp_path):
    settings = json.loads(installed.check("", "--json").out)
    assert settings["socket"] == f"{installed.root}/run/readerd/readerd.sock"
    assert settings["journal"]["path"] == f"{installed.root}/var/lib/readerd/events.db"
    put(tmp_path / "other.yaml", DOOR)
    other = json.loads(invoke("check", "-c", tmp_path / "other.yaml", "--json").out)
    assert other["socket"].startswith(os.environ["XDG_RUNTIME_DIR"])


def test_credentials_come_from_the_unit(installed):
    keys = "keys: {staff: {file: $CREDENTIALS_DIRECTORY/staff}}"
    assert "CREDENTIALS_DIRECTORY is not set" in installed.check(keys).err
    source = installed.secret(0o600, "source")
    installed.edit(f"LoadCredential=staff:{source}")
    assert installed.check(keys).status == 0
    assert "$CREDENTIALS_DIRECTORY/x: No such" in installed.check(keys.replace("/staff", "/x")).err
    source.unlink()
    assert f"{source} of the credential staff does not exist" in installed.check().err


def test_variables_come_from_the_unit_and_not_from_the_shell(installed):
    keys = "keys: {a: {env: ONE}, b: {env: TWO}}"
    assert installed.check(keys, env={"ONE": KEY, "TWO": KEY}).status == 2
    put(installed.root / "env", f"# a comment\nTWO='{KEY}'")
    installed.edit(f'Environment="ONE={KEY}"', f"EnvironmentFile=-{installed.root}/env")
    assert installed.check(keys).status == 0
    assert "ONE" not in os.environ


def test_a_secret_that_only_root_can_read(installed):
    file = installed.secret(0o600)
    result = installed.check("keys: {staff: {file: staff}}")
    assert result.status == 2
    assert f"user nobody cannot read {file}; give it to that user: sudo chown nobody" in result.err


@pytest.mark.parametrize(
    "section",
    [
        "webhooks: {hr: {url: 'https://hr.example', ca_file: ca.pem}}",
        "  gate: {driver: schlegel, port: /dev/zero, allow: [everyone]}\ntags: staff.csv\n"
        "switches: {lock: {reader: gate, pulse: 3s, http: {ca_file: ca.pem, "
        "on_url: 'https://relay.example/1', off_url: 'https://relay.example/0'}}}",
    ],
    ids=["webhook", "switch"],
)
def test_certificates_that_only_root_can_read(installed, section):
    folder = installed.config.parent
    put(folder / "staff.csv", "uid,name\n")
    put(installed.config, f"readers:\n  door: {{driver: schlegel, port: /dev/null}}\n{section}")
    Certificates(folder).ca.chmod(0o600)
    result = invoke("check", "-c", installed.config)
    assert result.status == 2
    assert f"user nobody cannot read {folder}/ca.pem" in result.err


def test_the_advice_for_an_open_secret_keeps_the_service_working(installed):
    file = installed.secret(0o644)
    assert installed.check("keys: {staff: {file: staff}}").status == 0
    follow_advice(invoke("doctor", "-c", installed.config).out)
    assert file.stat().st_mode & 0o007 == 0
    assert installed.check("keys: {staff: {file: staff}}").status == 0


def test_a_journal_outside_the_sandbox(installed):
    folder = installed.root / "srv"
    folder.mkdir()
    journal = f"journal: {{path: {folder}/events.db}}"
    assert f"add ReadWritePaths={folder} " in installed.check(journal).err
    installed.edit(f"ReadWritePaths=-{folder}")
    assert "give the folder to the user nobody" in installed.check(journal).err
    os.chown(folder, pwd.getpwnam("nobody").pw_uid, -1)
    assert installed.check(journal).status == 0
    assert "because of ProtectHome=" in installed.check("socket: /home/pi/s.sock").err


def test_what_keeps_the_service_from_starting_at_all(installed):
    installed.edit("PrivateTmp=yes", "SupplementaryGroups=no-such-group")
    result = installed.check()
    assert f"cannot see {installed.config}, because of PrivateTmp=" in result.err
    assert "no-such-group" in result.err


def test_the_socket_unit_overrides_the_socket_settings(installed):
    link(installed.root / "etc/systemd/system/sockets.target.wants/readerd.socket", "unit")
    result = installed.check("socket: /srv/s.sock")
    assert result.status == 0
    assert "warning: socket: has no effect" in result.err


@pytest.mark.parametrize(("group", "status"), [("dialout", 0), ("disk", 1)])
async def test_a_ports_group_must_be_one_of_the_units(installed, group, status):
    async with SchlegelSimulator() as reader:
        os.chown(reader.port, 0, grp.getgrnam(group).gr_gid)
        Path(reader.port).chmod(0o660)
        put(installed.config, DOOR.replace("/dev/null", os.path.realpath(reader.port)))
        result = await in_process("doctor", "-c", installed.config)
    assert result.status == status, result
    assert f"systemd will create the folder of {installed.root}/var/lib/readerd/" in result.out
    assert ("add SupplementaryGroups=disk" if status else "door: answers") in result.out


def test_another_user_is_told_to_use_sudo(installed, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    result = installed.check()
    assert (result.status, "Use sudo" in result.err) == (0, True)
