"""The files of systemd/, as `readerd units` writes them."""

import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from readerd.cli.main import cli

ROOT = Path(__file__).parents[2]


@pytest.fixture
def root(tmp_path):
    result = CliRunner().invoke(cli, ["units", str(tmp_path / "usr/local/lib")])
    assert result.exit_code == 0, result.output
    assert len(result.stdout.splitlines()) == len(list((ROOT / "systemd").iterdir()))
    return tmp_path


@pytest.fixture
def service(root):
    return root / "usr/local/lib/systemd/system/readerd.service"


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_the_sandbox_scores_at_most_2(service):
    report = run("systemd-analyze", "security", "--offline=true", service)
    assert float(re.search(r"exposure level for readerd.service: ([\d.]+)", report)[1]) <= 2.0


def test_systemd_finds_no_fault_in_the_units(service):
    assert "readerd" not in run(
        "systemd-analyze", "verify", service, service.with_suffix(".socket")
    )
    assert f"ExecStart={Path(sys.executable).parent}/" in service.read_text()


def test_sysusers_would_make_the_user(root):
    (root / "etc").mkdir()
    assert "user 'readerd'" in run("systemd-sysusers", "--dry-run", f"--root={root}")


def test_the_udev_rules_claim_only_parsecs_id_and_ports_named_by_the_user(root):
    text = (root / "usr/local/lib/udev/rules.d/70-readerd.rules").read_text()
    rules = [line for line in text.replace("\\\n", "").splitlines() if line and line[0] != "#"]
    acting = [rule for rule in rules if not re.search(r"GOTO=|LABEL=", rule)]
    assert len(acting) == 4
    for rule in acting:
        assert '{idProduct}=="e3b4"' in rule or 'ENV{READERD_NAME}=="?*"' in rule


def test_the_service_may_read_input_devices_but_is_not_in_their_group(service):
    assert "\nDeviceAllow=char-input r\n" in service.read_text()
    assert not re.search(r"Groups?=.*input", service.read_text())


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "systemd").touch()
    result = CliRunner().invoke(cli, ["units", str(tmp_path)])
    assert result.exit_code == 1
    assert result.stderr.startswith(f"readerd: cannot write {tmp_path}/systemd/")


def test_the_wheel_has_them(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        for file in (ROOT / "systemd").iterdir():
            assert wheel.read(f"readerd/service/units/{file.name}") == file.read_bytes()


@pytest.mark.parametrize(
    ("status", "calls"), [("2", "--no-block stop readerd.socket\n"), ("1", ""), ("KILL", "")]
)
def test_only_a_bad_configuration_stops_the_socket_unit(service, tmp_path, status, calls):
    (line,) = re.findall(r"(?m)^ExecStopPost=-\+(.*)", service.read_text())
    (tmp_path / "systemctl").symlink_to("/bin/echo")
    command = shlex.split(line.replace("$$", "$"))
    assert run("env", f"PATH={tmp_path}", f"EXIT_STATUS={status}", *command) == calls
