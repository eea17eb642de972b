import struct
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.card_numbers import NumberFormat
from readerd.drivers.keyboard import device
from readerd.drivers.keyboard.codec import EVENT, Dropped, KeyCodec
from readerd.drivers.keyboard.decoder import KeyboardDecoder

ENTER, SHIFT = 28, 42
NUMBER = [11, 11, 11, 8, 7, 3, 6, 4, 3, 9]  # 0007625328


def event(kind, code, value, at=0.0):
    return struct.pack("@llHHi", int(at), round(at % 1 * 1e6), kind, code, value)


def keys(*codes, at=0.0):
    """Each key down and up, with its scan code and report."""
    return b"".join(
        event(4, 4, 458782, at) + event(1, code, value, at) + event(0, 0, 0, at)
        for code in codes
        for value in (1, 0)
    )


def texts(*chunks, notation="opaque"):
    """The numbers, and None for each text that was dropped."""
    codec = KeyCodec(NumberFormat(notation), 0.2)
    codec.end()
    typed = [one for chunk in chunks for one in codec.feed(chunk)] + codec.end()
    return [None if isinstance(one, Dropped) else one.text for one in typed]


@pytest.mark.parametrize("end", [[28], [96], [15], [28, 28], []])
@pytest.mark.parametrize(
    ("codes", "text"),
    [
        ([2, 3, 4, 5, 6, 7, 8, 9, 10, 11], "1234567890"),
        ([69, 79, 80, 81, 75, 76, 77, 71, 72, 73, 82, 69], "1234567890"),
        ([58, 30, 48, 46, 32, 18, 33, 58], "ABCDEF"),
        ([16, SHIFT, 2, 54, 3, 16, 48, 46], "A12ABC"),  # AZERTY
    ],
)
def test_layouts_and_ends(codes, text, end):
    assert texts(keys(*codes, *end)) == [text]


def test_a_facility_and_a_number():
    assert texts(keys(2, 2, 7, 51, 3, 4, 2, 6, 3), notation="wiegand26") == ["116,23152"]


def test_a_real_keyboards_ctrl_c_is_no_tag():
    """whot/evemu-devices, "Logitech K400 Plus.events"."""
    recorded = [(1, 28, 0), (1, 29, 1), (1, 29, 2), (1, 29, 2), (1, 29, 2), (1, 46, 1)]
    assert texts(b"".join(event(*one) for one in recorded)) == [None]


def test_a_repeat_and_a_stray_release_are_no_digits():
    assert texts(event(1, 5, 0), keys(*NUMBER), event(1, 9, 2)) == ["0007625328"]


@given(st.integers(0, 10), st.sampled_from([1, 14, 17, 29, 39, 56, 57, 111, 272]))
def test_any_other_key_spoils_the_whole_number(at, code):
    spoilt = keys(*NUMBER[:at], code, *NUMBER[at:], ENTER)
    assert texts(spoilt, keys(*NUMBER)) == [None, "0007625328"]


def test_lost_events_spoil_the_number_up_to_its_end():
    rest = event(0, 3, 0, at=5) + keys(*NUMBER[2:], ENTER, at=5)
    assert texts(keys(2), rest, keys(*NUMBER, at=5)) == [None, "0007625328"]


def test_time_stamps_separate_numbers_that_were_read_together():
    slow = b"".join(keys(code, at=9 + index * 0.15) for index, code in enumerate(NUMBER))
    assert texts(keys(*NUMBER, at=1) + keys(*NUMBER, at=1.3) + slow) == ["0007625328"] * 3


@pytest.mark.parametrize("notation", ["opaque", "dec10"])
def test_the_tail_of_a_number_at_opening_is_no_tag(notation):
    first, second = KeyCodec(NumberFormat(notation), 0.2).feed(
        keys(*NUMBER[2:], ENTER, *NUMBER, ENTER)
    )
    assert isinstance(first, Dropped)
    assert second.text == "0007625328"


def test_endless_typing_is_dropped():
    assert texts(keys(*[2] * 64, ENTER), keys(*[2] * 65, ENTER)) == ["1" * 64, None]


@given(st.lists(st.sampled_from([*NUMBER, *NUMBER, 30, 31, ENTER, SHIFT])), st.integers(1, 99))
def test_any_split_gives_the_same_texts(codes, size):
    data = keys(*codes)
    assert texts(*(data[at : at + size] for at in range(0, len(data), size))) == texts(data)


def test_the_decoder_redacts_what_is_no_number():
    decoder = KeyboardDecoder(NumberFormat("dec10"))
    pieces = decoder.feed("received", b"1234\n0007625328\nsecret") + decoder.flush()
    assert b"".join(piece.blanked for piece in pieces) == b"\0\0\0\0\n0007625328\n" + bytes(6)


def test_the_numbers_are_those_of_the_kernels_header():
    checks = {
        "EVIOCGRAB": device.EVIOCGRAB,
        "EVIOCSMASK": device.EVIOCSMASK,
        "EVIOCGNAME(256)": device.EVIOCGNAME_256,
        "sizeof(struct input_mask)": len(device.NO_SCAN_CODES),
        "EV_MSC": struct.unpack_from("I", device.NO_SCAN_CODES)[0],
        "sizeof(struct input_event)": EVENT.size,
    }
    source = "#include <linux/input.h>\n" + "".join(
        f'_Static_assert({name} == {value}u, "{name}");\n' for name, value in checks.items()
    )
    try:
        compiled = subprocess.run(
            ["cc", "-fsyntax-only", "-xc", "-"], input=source, text=True, capture_output=True
        )
    except FileNotFoundError:
        pytest.skip("there is no C compiler")
    assert compiled.returncode == 0, compiled.stderr
