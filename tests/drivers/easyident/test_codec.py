import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from readerd.drivers.easyident.codec import MAX_BUFFER, EasyidentCodec, Line, Text, encode
from readerd.drivers.easyident.short_form import ShortForm, ShortLine
from tests.support.easyident import DUMPS, MODE, SIGNATURES, summed
from tests.support.frames import frames_from, parse_every_way

ACTIVE = b"active,228,hitagS,c9150478,#0820\r\n"
BARE = ShortForm(header=False, check_digit=False)
POLLED = ("hitagS", "e7120478", "00000004", "00000005", "00000006")


def decode(data, form=None):
    return frames_from(EasyidentCodec(form), [data])


def flipped(raw, at, bit):
    return raw[:at] + bytes([raw[at] ^ 1 << bit]) + raw[at + 1 :]


@pytest.mark.parametrize(
    ("raw", "name", "number", "values"),
    [
        (b"make,231,hitagS,c9150478,#073c\r\n", "make", 231, ("hitagS", "c9150478")),
        (ACTIVE, "active", 228, ("hitagS", "c9150478")),
        (b"break,233,hitagS,c9150478,#07a5\r\n", "break", 233, ("hitagS", "c9150478")),
        (b"make,10,hitagS,c9150478,#0707\r\n", "make", 10, ("hitagS", "c9150478")),
        (b"break,11,hitagS,c9150478,#076f\r\n", "break", 11, ("hitagS", "c9150478")),
        (b"active,0,hitagS,e7120478,00000004,00000005,00000006,#0cc4\r\n", "active", 0, POLLED),
        (b"active,1,hitagS,e7120478,00000004,00000005,00000006,#0cc5\r\n", "active", 1, POLLED),
        (b"active,2,hitagS,e7120478,00000004,00000005,00000006,#0cc6\r\n", "active", 2, POLLED),
        (b"ack,0,0,#0236\r\n", "ack", 0, ("0",)),
        (b"ack,0,9c75c483,7,#0473\r\n", "ack", 0, ("9c75c483", "7")),
        (b"ack,0,2031373a,#03ca\r\n", "ack", 0, ("2031373a",)),
        (b"ack,0,on,#02e3\r\n", "ack", 0, ("on",)),
        (b"ack,0,0100,0108,#03bc\r\n", "ack", 0, ("0100", "0108")),
        (b"ack,0,80d80615,#03d6\r\n", "ack", 0, ("80d80615",)),
        (b"nak,0,6,#0247\r\n", "nak", 0, ("6",)),
        (b"nak,0,101,#02a3\r\n", "nak", 0, ("101",)),
        (b"nak,0,201,#02a4\r\n", "nak", 0, ("201",)),
        (b"nak,0,203,#02a6\r\n", "nak", 0, ("203",)),
        (b"nak,0,401,#02a6\r\n", "nak", 0, ("401",)),
        (b"cc,0,0,#01cd\r", "cc", 0, ("0",)),
        (b"cc,0,0,#crc\r", "cc", 0, ("0",)),
        (b"set_cc,0,#031c\r", "set_cc", 0, ()),
    ],
)
def test_the_manuals_lines(raw, name, number, values):
    assert parse_every_way(EasyidentCodec, raw) == Line(raw, name, number, values)


@pytest.mark.parametrize(
    "misprint",
    [
        b"ack,0,#0236\r\n",
        b"ack,0,9C75C483,7,#0473\r\n",
        b"ack,0,2031373a#03ca\r\n",
        b"ack,0,on,#03bc\r\n",
        b"ack,0,0,#crc\r\n",
    ],
)
def test_a_wrong_sum_is_counted_and_gives_nothing(misprint):
    codec = EasyidentCodec()
    assert (codec.feed(misprint), codec.bad_frames, codec.buffer) == ([], 1, b"")


@pytest.mark.parametrize(
    ("form", "raw", "technology", "digits"),
    [
        (ShortForm(), b"\x8c010010F6E27\r\n", "em4100", "010010F6E2"),
        (ShortForm(), b"\x8c0F0179688B1\r\n", "em4100", "0F0179688B"),
        (ShortForm(), b"\x89C9150478E\r\n", "hitags", "C9150478"),
        (ShortForm(), b"\x8aC9150478E\r\n", "em4150", "C9150478"),
        (ShortForm(), b"\x8bC9150478E\r\n", "hitag1", "C9150478"),
        (ShortForm(), b"\x88C9150478E\r\n", "hitag2", "C9150478"),
        (ShortForm(header=False), b"0F0179688B1\r\n", None, "0F0179688B"),
        (ShortForm(check_digit=False), b"\x89C9150478\r\n", "hitags", "C9150478"),
        (BARE, b"C9150478\r\n", None, "C9150478"),
        (ShortForm(prefix=b"A"), b"A\x89C9150478E\r\n", "hitags", "C9150478"),
        (ShortForm(False, prefix=b"A"), b"AC9150478E\r\n", None, "C9150478"),
        (ShortForm(False, prefix=b"#"), b"#C9150478E\r\n", None, "C9150478"),
        (ShortForm(prefix=b"->", postfix=b"\t"), b"->\x89C9150478E\t", "hitags", "C9150478"),
        (ShortForm(False, postfix=b"\n"), b"C9150478E\n", None, "C9150478"),
        (ShortForm(False, postfix=b"\r"), b"C9150478E\r", None, "C9150478"),
        (ShortForm(postfix=b"\r\n\r\n"), b"\x89C9150478E\r\n\r\n", "hitags", "C9150478"),
        (ShortForm(prefix=b">\r\n"), b">\r\n\x89C9150478E\r\n", "hitags", "C9150478"),
        (ShortForm(autostart="ik2"), b"0073588229205\t", None, "1122334455"),
        (ShortForm(autostart="ik3"), b"0585269781162\t", None, "1122334455"),
        (ShortForm(autostart="zk"), b"08020000150106081507\t", None, "41008F16EF"),
        (ShortForm(autostart="is"), b"0073588229205\t", None, "0073588229205"),
    ],
)
def test_short_lines(form, raw, technology, digits):
    line = parse_every_way(lambda: EasyidentCodec(form), raw)
    assert line == ShortLine(raw, technology, digits)


@pytest.mark.parametrize(
    ("form", "raw"),
    [
        (ShortForm(), b"\x8c010010F6E28\r\n"),
        (ShortForm(), b"\x8c010010F6E2\r\n"),
        (ShortForm(), b"\x8cC9150478E\r\n"),
        (ShortForm(), b"\x89010010F6E27\r\n"),
        (ShortForm(), b"010010F6E27\r\n"),
        (ShortForm(header=False), b"01001F6E27\r\n"),
        (BARE, b"0x0179688B\r\n"),
        (ShortForm(autostart="ik2"), b"9999999999999\t"),
        (ShortForm(autostart="ik2"), b"08080404121202021010\t"),
        (ShortForm(autostart="zk"), b"08080404121202021016\t"),
    ],
)
def test_a_line_that_does_not_fit_the_settings_is_no_tag(form, raw):
    codec = EasyidentCodec(form)
    assert codec.feed(raw) == []
    codec.reset()
    assert codec.bad_frames == 1


@pytest.mark.parametrize(
    ("noise", "advice"),
    [
        (b"\x8c010010F6E2\r\n", "check_digit: false"),
        (b"010010F6E27\r\n", "header: false"),
        (b"C9150478\r\n", "header: false, check_digit: false"),
        (b"->\x89C9150478E\t->\x89C9150478E\t", "prefix: 2D3E, postfix: 09"),
        (b"0073588229205\t", "format: ik2, ik3 or is"),
        (b"08080404121202021010\t", "format: zk or is"),
        (b"\x8c010010F6E28\r\n", None),
        (b"ack,1,12345678,#0000\r\n", None),
        (b"32:12345678\r\n", None),
        (b"AT+GCAP\r\n", None),
    ],
)
def test_advice_names_the_settings_that_would_fit(noise, advice):
    assert ShortForm().advice(noise) == advice


@pytest.mark.parametrize("listing", [*DUMPS.values(), MODE, SIGNATURES])
def test_the_manuals_listings_are_text(listing):
    for row in listing.splitlines(keepends=True):
        if row.strip():
            assert parse_every_way(EasyidentCodec, row) == Text(row)


def test_no_settings_make_a_tag_of_a_dump_or_a_reply():
    traffic = (
        b"".join(DUMPS.values()) + ACTIVE + summed("ack,1,12345678,") + b"li,0,00000000,#032c\r"
    )
    affixes = [b"", b" ", b":", b",", b"\r", b"\n"]
    for check_digit, prefix, postfix in itertools.product([True, False], affixes, affixes):
        frames = decode(traffic, ShortForm(False, check_digit, prefix, postfix))
        assert not [frame for frame in frames if isinstance(frame, ShortLine)], (prefix, postfix)
        assert [frame.name for frame in frames[-3:]] == ["active", "ack", "li"]


@pytest.mark.parametrize("raw", [ACTIVE, b"\x8c010010F6E27\r\n"])
def test_no_flipped_bit_gives_another_id(raw):
    for at, bit in itertools.product(range(len(raw)), range(8)):
        *first, last = decode(flipped(raw, at, bit) + b"\r\n" + ACTIVE)
        assert last.raw == ACTIVE
        assert all(frame.raw.lower() == raw.lower() for frame in first)


def test_a_good_line_comes_out_at_once_behind_half_a_line():
    assert [frame.raw for frame in EasyidentCodec().feed(ACTIVE[:20] + ACTIVE)] == [ACTIVE]


def test_the_buffer_is_bounded_and_its_rest_starts_no_line():
    codec = EasyidentCodec(BARE)
    for _ in range(100):
        assert codec.feed(b"1" * 1000) == []
        assert len(codec.buffer) <= MAX_BUFFER
    assert [line.digits for line in codec.feed(b"\r\nC9150478\r\n")] == ["C9150478"]


def test_the_longest_line_fits():
    raw = summed("active,65535,hitagS," + "12345678," * 64)
    assert [frame.raw for frame in decode(b"x" * 900 + raw)] == [raw]


def test_the_quick_test_takes_a_repeat_only_as_the_codec_would():
    codec = EasyidentCodec()
    repeats = codec.repeat_test(*codec.feed(ACTIVE))
    assert all(repeats(summed(f"active,{n},hitagS,c9150478,")) for n in (0, 9, 229, 65535))
    for other in (
        "active,1,hitagS,c9150487,",
        "active,,hitagS,c9150478,",
        "acitve,1,hitagS,c9150478,",
    ):
        assert not repeats(summed(other))
    assert not any(map(repeats, [ACTIVE * 2, ACTIVE[:-1], b"x" + ACTIVE, b""]))
    assert not any(repeats(flipped(ACTIVE, at, 0)) for at in range(len(ACTIVE)))
    assert codec.repeat_test(*codec.feed(b"make,231,hitagS,c9150478,#073c\r\n")) is None


affixes = st.lists(
    st.sampled_from([b"\r", b"\n", b"\r\n", b"\t", b" ", b",", b"#", b">"]), max_size=3
)
forms = st.builds(
    ShortForm, st.booleans(), st.booleans(), affixes.map(b"".join), affixes.map(b"".join)
)
ids = st.binary(min_size=4, max_size=5).map(lambda data: data.hex().upper())


def short_line(form, digits):
    header = (b"\x8c" if len(digits) == 10 else b"\x89") * form.header
    check = f"{sum(int(digit, 16) for digit in digits) % 16:X}" * form.check_digit
    return form.prefix + header + (digits + check).encode() + (form.postfix or b"\r\n")


@settings(max_examples=300)
@given(forms, st.lists(st.tuples(st.booleans(), ids), max_size=6), st.integers(1, 40))
def test_every_line_comes_out_however_it_is_split(form, tags, size):
    lines = [
        short_line(form, digits) if is_short else encode("active", 7, ["x", digits], b"\r\n")
        for is_short, digits in tags
    ]
    data = b"".join(lines)
    codec = EasyidentCodec(form)
    frames = frames_from(codec, [data[at : at + size] for at in range(0, len(data), size)])
    assert ([frame.raw for frame in frames], codec.bad_frames) == (lines, 0)


@settings(max_examples=300)
@given(forms, st.data())
def test_splitting_makes_no_difference_amid_noise(form, data):
    good = [ACTIVE, short_line(form, "C9150478"), b"id,0,#0178\r", b"32:0002ef3d dfe01032\r\n"]
    parts = st.sampled_from(good)
    halves = st.builds(lambda raw, at: raw[:at], parts, st.integers(0, 20))
    stream = b"".join(data.draw(st.lists(parts | halves | st.binary(max_size=6), max_size=8)))
    stream += ACTIVE
    whole = decode(stream, form)
    assert frames_from(EasyidentCodec(form), [bytes([byte]) for byte in stream]) == whole
    assert whole[-1].raw == ACTIVE
