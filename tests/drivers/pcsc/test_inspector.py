"""scan, doctor and the polkit rule."""

import json
import os
import subprocess
from pathlib import Path

import pytest
import yaml

from readerd.drivers.pcsc import inspector, statuses
from tests.support.machine import StandIn, in_process, put
from tests.support.process import write_config

RULE = Path(__file__).parents[3] / "systemd/70-readerd-pcsc.rules"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    return StandIn(tmp_path, monkeypatch)


@pytest.fixture
def pcscd_lists(machine, monkeypatch):
    """Makes pcscd answer with these names, or with this result code."""

    def set_answer(answer):
        class Context:
            def readers(self):
                if isinstance(answer, int):
                    raise statuses.error_for(answer)
                return answer

            def close(self):
                pass

        put(machine.root / "run/pcscd/pcscd.comm")
        monkeypatch.delitem(os.environ, "PCSCLITE_CSOCK_NAME")
        monkeypatch.setattr(inspector, "LibraryContext", Context)

    return set_answer


def plug_in(machine, driver=None):
    put(machine.usb_device("072f:2200", "ACR122U", driver=driver) / "bInterfaceClass", "0b")


async def doctor(folder):
    config = write_config(folder, {"desk": {"driver": "pcsc", "port": "pcsc://ACR122U"}})
    result = await in_process("doctor", "-c", config)
    assert result.status == 1
    return result.out


async def test_scan_suggests_a_lasting_name_for_each_contactless_slot(pcscd_lists):
    pcscd_lists(
        [
            "ACS ACR1252 Dual Reader [ACR1252 Dual Reader PICC] 00 00",
            "ACS ACR1252 Dual Reader [ACR1252 Dual Reader SAM] 01 00",
            "ACS ACR122U PICC Interface 02 00",
            "ACS ACR122U PICC Interface 03 00",
            "Yubico YubiKey OTP+FIDO+CCID 04 00",
        ]
    )
    readers = yaml.safe_load((await in_process("scan", "--driver", "pcsc")).out)["readers"]
    assert {one["port"] for one in readers.values()} == {
        "pcsc://ACS ACR1252 Dual Reader [ACR1252 Dual Reader PICC]",
        "pcsc://ACS ACR122U PICC Interface 02 00",
        "pcsc://ACS ACR122U PICC Interface 03 00",
    }


async def test_scan_mentions_pcscd_only_if_a_reader_is_plugged_in(machine):
    assert "pcscd" not in (await in_process("scan")).err
    plug_in(machine)
    assert "apt install pcscd" in (await in_process("scan")).err


async def test_doctor_without_pcscd(machine, tmp_path):
    assert "sudo systemctl enable --now pcscd.socket" in await doctor(tmp_path)


@pytest.mark.parametrize(
    ("driver", "answer", "fix"),
    [
        ("pn533_usb", [], "sudo modprobe -r pn533_usb"),
        (None, [], "libacsccid1"),
        ("usbfs", 0x8010006A, f"{RULE.name} /etc/polkit-1/rules.d/"),
    ],
)
async def test_doctor_names_the_fix(machine, pcscd_lists, tmp_path, driver, answer, fix):
    plug_in(machine, driver)
    pcscd_lists(answer)
    assert fix in await doctor(tmp_path)


def test_the_polkit_rule_admits_only_readerd_and_only_to_pcscd():
    pcsc = "org.debian.pcsc-lite.access_"
    cases = [
        (f"{pcsc}pcsc", "readerd", [], "yes"),
        (f"{pcsc}card", "readerd", [], "yes"),
        (f"{pcsc}card", "ann", ["readerd"], "yes"),
        (f"{pcsc}card", "ann", ["users"], None),
        ("org.freedesktop.login1.reboot", "readerd", ["readerd"], None),
    ]
    script = f"""
        let rule;
        const polkit = {{Result: {{YES: "yes"}}, addRule: (one) => rule = one}};
        {RULE.read_text()}
        console.log(JSON.stringify({json.dumps(cases)}.map(([id, user, groups]) =>
            rule({{id}}, {{user, isInGroup: (group) => groups.includes(group)}}))));
    """
    output = subprocess.run(["node", "-e", script], capture_output=True, check=True).stdout
    assert json.loads(output) == [case[-1] for case in cases]
