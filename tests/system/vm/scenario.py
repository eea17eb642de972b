"""The life of one installation: release 1.0.0, the package, a power cut, removal, a new start.

Each step builds on those before it, because a boot takes minutes. `make test-vm` runs this file;
its name keeps it out of `make test`.
"""

import itertools
import re
from importlib.metadata import version

import pytest

from tests.system.vm.guest import until

CONFIG = "/etc/readerd/readerd.yaml"
DROP_INS = "/etc/systemd/system/readerd.service.d"
UNITS = "readerd.socket readerd.service"
NAMES = "/etc/udev/rules.d/69-readerd-names.rules"
KEYBOARD = "/dev/input/by-id/usb-QEMU_QEMU_USB_Keyboard_KIOSK1-event-kbd"
# With no terminal, a question from dpkg fails the installation.
INSTALL = "apt-get install -y --reinstall /srv/readerd.deb"
DOCTOR = f"readerd doctor -c {CONFIG}"
# EVIOCGRAB, which fails while another process has the grab.
GRAB = f"""python3 -I -S -c 'import fcntl; fcntl.ioctl(open("{KEYBOARD}"), 0x40044590, 1)'"""

DOOR = """\
keys:
  staff: {file: $CREDENTIALS_DIRECTORY/staff}
http: {listen: "127.0.0.1:8470"}
readers:
  door: {driver: schlegel, port: /dev/readerd/door, mode: both}
"""
KIOSK = f"  kiosk: {{driver: keyboard, port: {KEYBOARD}, notation: dec10, pause: 800ms}}\n"

_card_numbers = itertools.count(1)


def show(guest, name, unit="readerd.service"):
    return guest.run(f"systemctl show --value -p {name} {unit}")


def states(guest):
    """Returns the states of the socket unit and the service."""
    return guest.attempt(f"systemctl is-active {UNITS}")[1].split()


def log(guest):
    return guest.run("journalctl --sync; journalctl -u readerd.service")


def wait_for(guest, name, state):
    def has_state():
        readers = guest.ask("status")["readers"]
        return next((one for one in readers if (one["name"], one["state"]) == (name, state)), None)

    return until(has_state, f"{name} is {state}")


def history(guest, **filters):
    return guest.ask("history", limit=1000, **filters)["events"]


def arrivals(guest, uid):
    return [event for event in history(guest, kinds=["arrived"]) if event["uid"] == uid]


def files_of_the_user(guest):
    return guest.run(f"sha256sum {CONFIG} {NAMES} {DROP_INS}/* /etc/readerd/secrets/*")


def assert_kept(guest, events):
    assert any(event["kind"] == "arrived" for event in events)
    for before, now in zip(events, history(guest)[: len(events)], strict=True):
        assert before.items() <= now.items()


@pytest.fixture
def tap(guest, portal, reader):
    """Returns a function that holds a new card to the door, and returns its one arrival."""

    def tap(card=None):
        card = card or reader.sample_card(next(_card_numbers))
        wait_for(guest, "door", "online")
        portal.call(reader.place, card)
        (arrival,) = until(lambda: arrivals(guest, card.uid), "the card arrives")
        portal.call(reader.remove)
        until(lambda: not wait_for(guest, "door", "online")["tags"], "the card departs")
        return arrival

    return tap


def test_the_last_release_runs_as_its_manual_said(guest, tap):
    assert guest.run("ls /sys/class/net") == "lo"
    guest.write(CONFIG, DOOR)
    guest.write(NAMES, 'SUBSYSTEM=="tty", ATTRS{serial}=="A10KXYZ1", ENV{READERD_NAME}="door"\n')
    secret = "/etc/readerd/secrets/staff"
    guest.write(f"{DROP_INS}/secrets.conf", f"[Service]\nLoadCredential=staff:{secret}\n")
    guest.write(f"{DROP_INS}/emulation.conf", "[Service]\nTimeoutStartSec=600\n")
    guest.run(f"install -d -m 700 /etc/readerd/secrets; echo A0A1A2A3A4A5 > {secret}")
    guest.run("udevadm control --reload")
    guest.plug_adapter()
    guest.run("systemctl enable --now readerd.socket; systemctl enable --now readerd")
    assert guest.ask("status")["version"] == "1.0.0"
    assert tap()["reader"] == "door"


def test_the_package_refuses_to_leave_a_plug_in_behind(guest):
    guest.run("cp -r /srv/plug-in/* /opt/readerd/lib/python*/site-packages/")
    status, output = guest.attempt(INSTALL)
    assert status != 0
    assert "/opt/readerd has the plug-in readerd_acme" in output
    assert guest.ask("status")["version"] == "1.0.0"
    guest.run("cp -r /srv/plug-in /usr/local/lib/readerd")


def test_the_package_takes_over_with_the_journal(guest, tap):
    events, files = history(guest), files_of_the_user(guest)
    guest.run(INSTALL)
    assert states(guest) == ["active", "active"]
    assert guest.ask("status")["version"] == version("readerd")
    assert re.fullmatch("(/usr)?/lib/systemd/system/readerd.service", show(guest, "FragmentPath"))
    assert guest.run("find /usr/local/lib -type f -name '*readerd*'") == ""
    assert guest.run("find /etc/systemd/system -xtype l -name 'readerd*'") == ""
    assert guest.run(f"systemctl is-enabled {UNITS}").split() == ["enabled", "enabled"]
    assert "readerd.socket" in show(guest, "Wants")
    for command in ("/usr/local/bin/readerd", "/opt/readerd/bin/readerd"):
        assert guest.run(f"realpath {command}") == "/usr/bin/readerd"
    assert files_of_the_user(guest) == files
    assert_kept(guest, events)
    assert tap()["journal"] == events[0]["journal"]
    old_client = guest.run("/opt/readerd/bin/python -m readerd status")
    assert "1 of 1 readers online" in old_client


def test_the_plug_in_and_shell_completion_work(guest):
    guest.write("/srv/acme.yaml", "readers: {gate: {driver: acme, port: /dev/ttyS1}}")
    assert guest.run("readerd check -c /srv/acme.yaml") == "/srv/acme.yaml: ok"
    completions = guest.run("""
        . /usr/share/bash-completion/completions/readerd
        COMP_WORDS=(readerd doc) COMP_CWORD=1
        _readerd_completion readerd
        echo "${COMPREPLY[@]}"
    """)
    assert completions == "doctor"


def test_the_service_is_sandboxed(guest):
    pid = show(guest, "MainPID")
    process = dict(re.findall(r"(\w+):\s+(\S+)", guest.run(f"cat /proc/{pid}/status")))
    assert process["Uid"] == guest.run("id -u readerd") != "0"
    assert (process["NoNewPrivs"], process["Seccomp"], int(process["CapBnd"], 16)) == ("1", "2", 0)
    guest.run("install -d -m 777 /srv/open /home/open")
    inside = f"nsenter --mount --target {pid} setpriv --reuid readerd"
    assert "Read-only file system" in guest.attempt(f"{inside} touch /srv/open/file")[1]
    assert "Permission denied" in guest.attempt(f"{inside} ls /home/open")[1]
    guest.run(f"{inside} test -w /var/lib/readerd")
    guest.run("systemd-analyze security --threshold=20 readerd.service")
    outputs = {one["type"]: one["state"] for one in guest.ask("status")["outputs"]}
    assert outputs == {"socket": "ok", "http": "ok"}


def test_a_tag_list_is_followed_from_inside_the_sandbox(guest, reader, tap):
    card = reader.sample_card(next(_card_numbers))
    guest.write("/etc/readerd/tags.csv", "uid,name,groups\n04A1B2C3,Ben,staff\n")
    guest.write(CONFIG, "tags: tags.csv\n" + DOOR.replace("both", "both, allow: [staff]") + KIOSK)
    guest.run("systemctl restart readerd")
    assert tap()["access"] == "denied"
    guest.run(f"readerd tags add Anna --uid {card.uid} --groups staff")
    until(lambda: guest.ask("status")["tags"]["count"] == 2, "the new list is in force")
    arrival = tap(card)
    assert (arrival["name"], arrival["access"]) == ("Anna", "granted")


def test_doctor_prints_the_rule_that_hands_over_a_keyboard(guest):
    guest.plug_keyboard()
    until(lambda: "denied" in wait_for(guest, "kiosk", "offline")["reason"], "access is denied")
    status, output = guest.attempt(DOCTOR)
    fix = re.findall(r"(?m)^\s*(?:\$ )?((?:echo|sudo) .*)", output)
    assert (status, len(fix)) == (1, 3), output
    guest.run("\n".join(fix).replace("sudo ", ""))
    wait_for(guest, "kiosk", "online")
    assert guest.run(f"stat -L -c %U {KEYBOARD}") == "readerd"


def test_a_keyboard_is_grabbed_and_read_also_after_unplugging(guest):
    guest.type("0012345678")
    (arrival,) = until(lambda: history(guest, readers=["kiosk"], kinds=["arrived"]), "it arrives")
    assert int(arrival["uid"], 16) == 12345678
    assert "Device or resource busy" in guest.attempt(GRAB)[1]

    guest.unplug("keyboard")
    wait_for(guest, "kiosk", "offline")
    guest.plug_keyboard()
    wait_for(guest, "kiosk", "online")
    assert "Device or resource busy" in guest.attempt(GRAB)[1]
    guest.type("0087654321")
    until(lambda: arrivals(guest, f"{87654321:08X}"), "the second number arrives")


def test_doctor_asks_the_running_service(guest):
    wait_for(guest, "door", "online")
    output = guest.run(DOCTOR)
    assert "runs as the user readerd" in output
    assert re.search(r"door.*online", output), output
    assert re.search(r"kiosk.*online", output), output


def test_doctor_tries_the_readers_of_the_stopped_service(guest, reader):
    guest.run(f"systemctl stop {UNITS}")
    guest.run(GRAB)
    reader.wire.received.clear()
    output = guest.run(DOCTOR)
    assert reader.wire.received
    assert re.search(r"ok.*door|door.*ok", output), output
    assert "QEMU USB Keyboard" in output
    assert states(guest) == ["inactive", "inactive"]


def test_a_client_starts_the_service(guest):
    guest.run("systemctl start readerd.socket")
    assert states(guest) == ["active", "inactive"]
    assert guest.ask("status")["version"] == version("readerd")
    until(lambda: states(guest) == ["active", "active"], "the service is ready")
    assert guest.run("stat -c '%a %G' /run/readerd/readerd.sock") == "660 readerd"


def test_a_waiting_client_does_not_restart_a_bad_configuration(guest):
    guest.run(f"systemctl stop readerd; cp {CONFIG} /srv/good; echo 'colour: red' >> {CONFIG}")
    starts = log(guest).count("Starting readerd.service")
    status, output = guest.attempt(f"timeout 400 {guest.request('status')}")
    assert status == 1 and "ConnectionResetError" in output, output
    until(lambda: states(guest) == ["inactive", "failed"], "both units have stopped")
    assert log(guest).count("Starting readerd.service") == starts + 1
    assert "colour: unknown" in log(guest)

    guest.run(f"cp /srv/good {CONFIG}; systemctl start readerd")
    assert states(guest) == ["active", "active"]


def test_the_watchdog_restarts_a_hung_daemon(guest, tap):
    assert "Watchdog timeout" not in log(guest)
    pid = show(guest, "MainPID")
    guest.run(f"kill -STOP {pid}")
    until(lambda: show(guest, "MainPID") not in (pid, "0"), "systemd starts another process")
    assert "Watchdog timeout" in log(guest)
    assert tap()["reader"] == "door"


def test_an_upgrade_keeps_everything_and_restarts_both_units(guest, tap):
    events, files = history(guest), files_of_the_user(guest)
    runs = {unit: show(guest, "InvocationID", unit) for unit in UNITS.split()}
    guest.run(INSTALL)
    assert states(guest) == ["active", "active"]
    assert all(show(guest, "InvocationID", unit) != run for unit, run in runs.items())
    assert files_of_the_user(guest) == files
    assert_kept(guest, events)
    assert tap()["reader"] == "door"


def test_an_upgrade_leaves_a_stopped_service_stopped(guest):
    guest.run(f"systemctl stop {UNITS}")
    guest.run(INSTALL)
    assert states(guest) == ["inactive", "inactive"]
    guest.run("systemctl start readerd")


def test_a_restart_opens_a_socket_that_was_left_stopped(guest):
    guest.run("systemctl stop readerd.socket")
    assert states(guest) == ["inactive", "active"]
    guest.run(f"systemctl try-restart {UNITS}")  # as an upgrade does
    assert states(guest) == ["active", "active"]
    wait_for(guest, "door", "online")


def test_a_power_cut_loses_no_event_that_a_client_saw(guest, portal, reader):
    guest.run("sync")
    card = reader.sample_card(next(_card_numbers))
    portal.call(reader.place, card)
    until(lambda: arrivals(guest, card.uid), "the card arrives")
    events = history(guest)
    guest.cut_power()
    portal.call(reader.remove)
    guest.boot()
    until(lambda: states(guest) == ["active", "active"], "the service starts at boot")
    assert_kept(guest, events)
    assert guest.ask("status")["journal"]["state"] == "ok"


def test_an_adapter_is_plugged_in_late_and_again(guest, tap):
    pid = show(guest, "MainPID")
    assert "ftdi_sio" not in guest.run("cat /proc/modules")
    for _ in range(2):
        wait_for(guest, "door", "offline")
        guest.plug_adapter()
        assert tap()["reader"] == "door"
        assert guest.run("cat /sys/bus/usb-serial/devices/*/latency_timer") == "1"
        guest.unplug("adapter")
    assert show(guest, "MainPID") == pid


def test_removing_keeps_the_journal_and_installing_again_resumes(guest):
    events, files = history(guest), files_of_the_user(guest)
    guest.run("apt-get remove -y readerd")
    assert states(guest) == ["inactive", "inactive"]
    assert guest.run("find /usr/lib /usr/bin /usr/local/bin -maxdepth 1 -name readerd") == ""
    assert files_of_the_user(guest) == files
    guest.run(INSTALL)
    assert states(guest) == ["active", "active"]
    assert_kept(guest, events)


def test_purging_keeps_the_journal_and_the_secrets(guest):
    guest.run("apt-get purge -y readerd")
    guest.run("test -s /var/lib/readerd/events.db; test -s /etc/readerd/secrets/staff")
    guest.run(f"test ! -e {CONFIG}")
    assert guest.run("find /etc/systemd/system -type l -name 'readerd*'") == ""


def test_a_first_installation_runs_and_takes_its_first_reader(guest, tap):
    guest.run(f"rm -r /etc/readerd /var/lib/readerd /run/readerd {DROP_INS}/secrets.conf")
    guest.run("rm -r /opt/readerd; userdel readerd")
    guest.run(INSTALL)
    assert states(guest) == ["inactive", "active"]
    assert guest.run("systemctl is-enabled readerd") == "enabled"
    assert guest.ask("status")["readers"] == []

    guest.plug_adapter()
    until(lambda: guest.attempt("test -e /dev/readerd/door")[0] == 0, "the adapter has its name")
    door = "readers: {door: {driver: schlegel, port: /dev/readerd/door, mode: both}}"
    guest.run(f"sed -i 's|^readers: {{}}|{door}|' {CONFIG}; systemctl reload readerd")
    assert tap()["reader"] == "door"
