"""Settings that are valid by themselves, but not with the rest."""

import pytest

KEY = "00112233445566778899AABBCCDDEEFF"


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ("listen_only: yes, read: ndef", "read: needs to ask the card, and the reader is listen"),
        ("read: {address: 4, key: staf}", "read.key: expected a name from 'keys': staff"),
        (f"verify: {{application: F54230, key: {KEY}}}", "verify.key: expected a name from"),
        ("verify: {application: F54230, key: staff}", "verify.key: DESFire takes an AES key"),
        ("verify: {application: F542, key: staff}", "expected six hex digits"),
        ("read: {address: 4, count: 2000}", "1024"),
        ("read: {address: 4, encoding: hex}", "expected a text encoding"),
        ("read: {address: 4, cuont: 2}", "count"),
        ("read: everything", "ndef"),
    ],
)
def test_a_card_step_that_cannot_work_is_refused(errors_in, settings, error):
    [line] = errors_in(
        f"""
        keys: {{staff: A0A1A2A3A4A5}}
        readers:
          door: {{driver: schlegel, port: /dev/ttyUSB0, {settings}}}
        """
    )
    assert line.startswith("3: readers.door.")
    assert error in line
    assert KEY not in line


@pytest.mark.parametrize("driver", ["serial, format: em4100", "keyboard, notation: dec10"])
def test_a_reader_without_card_access_cannot_read(errors_in, driver):
    [line] = errors_in(f"readers:\n  door: {{driver: {driver}, port: /dev/x, read: ndef}}")
    assert line.startswith("2: readers.door.read: needs ")
