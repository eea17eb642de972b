import os
import shlex

import pytest
import yaml

from readerd.drivers.keyboard.inspector import KeyboardInspector
from tests.support.machine import StandIn, in_process, link, put

KEYBOARD_KEYS = "1000000000007 ff9f207ac14057ff febeffdfffefffff fffffffffffffffe"
MOUSE_KEYS = "1f0000 0 0 0 0"
BY_ID = "/dev/input/by-id/usb-Sycreader_USB_Reader_08FF20150112-event-kbd"


@pytest.fixture
def root(tmp_path, monkeypatch):
    root = StandIn(tmp_path, monkeypatch).root
    plug(
        root, 0, "Dell KB216 Wired Keyboard", "413c:2113", 1, "/dev/input/by-id/usb-Dell-event-kbd"
    )
    return root


def plug(root, number, name, usb_id, socket, *links, keys=KEYBOARD_KEYS):
    """Adds an event device, whose node is a plain file."""
    vendor, product = usb_id.split(":")
    facts = {"name": name, "id/vendor": vendor, "id/product": product, "capabilities/key": keys}
    for fact, value in (facts | {"phys": f"usb-0000:00:14.0-{socket}/input{number}"}).items():
        put(root / f"sys/class/input/event{number}/device" / fact, value)
    put(root / f"dev/input/event{number}")
    for path in links:
        link(root / path.lstrip("/"), f"../event{number}")


async def test_scan_suggests_a_known_reader_once_and_opens_no_device(root, monkeypatch):
    plug(root, 9, "Sycreader USB Reader", "ffff:0035", 2, BY_ID)
    plug(root, 10, "Sycreader USB Reader", "ffff:0035", 2)
    opened, real_open = [], os.open
    monkeypatch.setattr(
        os, "open", lambda path, *a, **k: opened.append(path) or real_open(path, *a, **k)
    )
    result = await in_process("scan")
    assert yaml.safe_load(result.out)["readers"] == {
        "keyboard": {"driver": "keyboard", "port": BY_ID}
    }
    assert "Dell" not in result.out + result.err
    assert not [path for path in opened if "dev/input" in str(path)]


def test_two_of_a_kind_are_named_by_their_sockets(root):
    paths = [f"/dev/input/by-path/usb-0:{socket}:1.0-event-kbd" for socket in (2, 3)]
    plug(root, 1, "USB Reader With Keyboard", "08ff:0009", 2, BY_ID, paths[0])
    plug(root, 2, "USB Reader With Keyboard", "08ff:0009", 3, paths[1])
    assert list(KeyboardInspector().find(root)) == paths


def test_a_doubtful_device_is_only_mentioned(root):
    assert KeyboardInspector().check(root, None) == []
    plug(root, 1, "HID 413d:2107", "413d:2107", 2, keys=MOUSE_KEYS)
    plug(root, 2, "HID 413d:2107", "413d:2107", 2, "/dev/input/by-id/usb-413d_2107-event-kbd")
    assert KeyboardInspector().find(root) == {}
    (finding,) = KeyboardInspector().check(root, None)
    assert "'port: /dev/input/by-id/usb-413d_2107-event-kbd'" in finding.advice


@pytest.mark.parametrize(
    ("port", "level", "words"),
    [
        (BY_ID, "ok", "Sycreader USB Reader (ffff:0035)"),
        ("/dev/input/event1", "warning", f"set 'port: {BY_ID}'"),
        ("/dev/input/event2", "warning", "no row of digit keys"),
        ("/dev/input/by-id/typo", "fault", f"a reader is at {BY_ID}"),
        ("/dev/input", "fault", "not an event device"),
    ],
)
def test_doctor_checks_the_port(root, port, level, words):
    plug(root, 1, "Sycreader USB Reader", "ffff:0035", 2, BY_ID)
    plug(root, 2, "Sycreader USB Reader", "ffff:0035", 2, keys=MOUSE_KEYS)
    finding = KeyboardInspector().check(root, port)[-1]
    assert finding.level == level
    assert words in finding.text + finding.remedy


def test_doctor_gives_the_rule_for_one_device(root, monkeypatch):
    plug(root, 1, "Sycreader USB Reader", "ffff:0035", 2, BY_ID)
    monkeypatch.setattr(os, "access", lambda *_, **__: False)
    finding = KeyboardInspector().check(root, BY_ID)[-1]
    assert finding.level == "fault"
    rule = shlex.split(finding.commands[0])[1]
    assert rule.startswith(f'SUBSYSTEM=="input", SYMLINK=="{BY_ID[5:]}", ENV{{READERD_NAME}}="')
