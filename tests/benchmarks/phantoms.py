"""How many phantom tags each family lets through, from random bytes and from flipped bits.

A phantom is a sighting of a wrong uid, as the driver reports it to the hub. The counts depend on
the seed alone, not on the machine.

A gigabyte is too much for a codec in Python. So a regular expression finds each place that has
what every tag's frame must have, and the real codec gets the bytes around those places. Each run
first checks that this finds the same as feeding everything, in noise strewn with real and damaged
frames.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from random import Random

from readerd.drivers.balluff.codec import In
from readerd.drivers.balluff.sightings import TagTracker
from readerd.drivers.parsec import codec as parsec
from readerd.drivers.schlegel.codec import SchlegelCodec
from readerd.uid import to_notation
from tests.benchmarks.timing import is_quick
from tests.support.frames import frames_from
from tests.support.hearing import Witness, listening, overheard, polled

STRETCH = 10**7
MARGIN = 512  # the longest frame has 511 bytes
BUFFER = 8
EM4100 = ["010010F6E2", "0F0179688B"]


@dataclass
class Form:
    name: str
    hear: Callable
    """From chunks of bytes to the tags that they are taken for."""
    frames: list[bytes]


@dataclass
class Family:
    name: str
    mark: bytes
    forms: list[Form]
    make_codec: Callable | None = None
    """For counting the frames whose checksum fits by chance."""


def schlegel_form(name, *frames):
    return Form(name, partial(overheard, listening("schlegel")), [*map(bytes.fromhex, frames)])


def parsec_form(address, card):
    reply = parsec.encode(0, bytes.fromhex(card), "with_stx", source=address)
    return Form(f"{len(reply) - 11}-byte uid, address {address}", partial(polled, address), [reply])


def easyident_form(name, frames, **settings):
    return Form(name, partial(overheard, listening("easyident", **settings)), frames)


def autostart_form(notation):
    lines = [f"{to_notation(uid, notation)}\t".encode() for uid in EM4100]
    return easyident_form(f"autostart {notation}", lines, format=notation)


def families():
    pushes = [
        schlegel_form("type A, 4-byte uid", "50000D23 0164030400 04000804 DB09746D DF"),
        schlegel_form("type A, 7-byte uid", "50001023 0164030400 44032007 044969AA2B2B80 6F"),
        schlegel_form("ISO 15693", "50000D23 0464030100 2512E101000005E0 2E"),
    ]
    cards = ["0400 08 DB09746D", "4403 20 044969AA2B2B80", "8400 20 044969AA2B2B80112233"]
    replies = [parsec_form(address, card) for address in (0, 1) for card in cards]
    checked = [b"\x8c010010F6E27\r\n", b"\x8c0F0179688B1\r\n", b"\x89C9150478E\r\n"]
    unchecked = [line[:-3] + line[-2:] for line in checked]
    lines = [
        easyident_form("long", [b"active,228,hitagS,c9150478,#0820\r\n"]),
        easyident_form("short, with check digit", checked),
        easyident_form("short, without check digit", unchecked, check_digit=False),
        easyident_form(
            "short, without header and check digit",
            [line[1:] for line in unchecked],
            header=False,
            check_digit=False,
        ),
        *map(autostart_form, ("ik2", "ik3", "zk")),
        easyident_form("autostart is", [b"%020d\t" % int(uid, 16) for uid in EM4100], format="is"),
    ]
    return [
        Family("Schlegel", rb"\x50[\x00\x01]|\xf0\x00\x01", pushes, SchlegelCodec),
        Family("Parsec", rb"(?s)\x02(?=..\x00)", replies, parsec.ParsecCodec),
        Family("easyident", rb"[0-9A-Fa-f][0-9A-Fa-f]{7}", lines),
    ]


def noise(size):
    source = Random(0)
    for start in range(0, size, STRETCH):
        yield source.randbytes(min(STRETCH, size - start))


def around(mark, data):
    """The parts of `data` that lie near a mark."""
    spans = []
    for match in re.finditer(mark, data):
        start, stop = max(0, match.start() - MARGIN), match.end() + MARGIN
        if spans and start <= spans[-1][1]:
            start = spans.pop()[0]
        spans.append((start, stop))
    return [data[start:stop] for start, stop in spans]


def flipped(frame, bits):
    return (int.from_bytes(frame) ^ sum(1 << bit for bit in bits)).to_bytes(len(frame))


def flips(frame, count):
    return (flipped(frame, bits) for bits in combinations(range(8 * len(frame)), count))


def check_short_cut(family, strewn):
    source = Random(1)
    for form in family.forms:
        parts = []
        for _ in range(strewn):
            frame = source.choice(form.frames)
            bits = source.sample(range(8 * len(frame)), source.randrange(3))
            parts += [source.randbytes(source.randrange(4000)), b"\r\n", flipped(frame, bits)]
        sample = b"".join(parts)
        near = [tag for part in around(family.mark, sample) for tag in form.hear([part])]
        if not near or near != form.hear([sample]):
            raise SystemExit(f"{family.name}, {form.name}: the short cut finds other tags")


def share(outcomes):
    outcomes = list(outcomes)
    return f"{sum(outcomes):,} of {len(outcomes):,} ({sum(outcomes) / len(outcomes):.1%})"


def from_flips(form, count):
    """Each damaged frame comes between two good ones, as when a tag rests on the reader."""
    for frame in form.frames:
        (right,) = form.hear([frame])
        for damaged in flips(frame, count):
            yield any(tag.uid != right.uid for tag in form.hear([frame, damaged, frame]))


def report_stream(family, size, quick):
    check_short_cut(family, 20 if quick else 200)
    parts = [part for stretch in noise(size) for part in around(family.mark, stretch)]
    if family.make_codec:
        # Where the codec finds no frame, a driver has nothing to take for a tag.
        found = {part: frames_from(family.make_codec(), [part]) for part in parts}
        parts = [part for part in parts if found[part]]
        note = f"{sum(map(len, found.values()))} frames had a checksum that fits."
    else:
        note = f"{len(parts)} places had eight hex digits in a row."
    print(f"| {family.name} | {size:,} random bytes | One bit flipped | Two bits flipped |")
    print("|---|---|---|---|")
    for form in family.forms:
        phantoms = sum(len(form.hear([part])) for part in parts)
        two = "not run" if quick else share(from_flips(form, 2))
        print(f"| {form.name} | {phantoms} | {share(from_flips(form, 1))} | {two} |")
    print(f"\nIn the random bytes, {note}\n", flush=True)


def watched(settings, buffers):
    """The tags in these polls of a Balluff head, if it is back at once after going offline."""
    host, framing = Witness(), settings.framing
    watch = TagTracker(settings, host)
    for inputs in filter(None, map(framing.decode, buffers)):
        if inputs.is_working:
            watch.see(inputs)
        else:
            watch.restart()
    return host.sightings


def random_buffers(size, double_header):
    """Without those whose headers differ, which `Framing.decode` drops."""
    for data in noise(size):
        firsts, lasts = data[::BUFFER], data[BUFFER - 1 if double_header else 0 :: BUFFER]
        differences = (int.from_bytes(firsts) ^ int.from_bytes(lasts)).to_bytes(len(firsts))
        for same in re.finditer(b"\0", differences):
            yield data[same.start() * BUFFER : same.end() * BUFFER]


def report_balluff(size):
    print("| Balluff | Random bytes | Damaged buffer | One bit flipped | Two bits flipped |")
    print("|---|---|---|---|---|")
    for name, double_header in (("double header", True), ("single header", False)):
        settings = listening("balluff", double_header=double_header)
        # A single header lets 256 times as many buffers through, so as many are looked at.
        own_size = size if double_header else size // 256 // BUFFER * BUFFER
        phantoms = len(watched(settings, random_buffers(own_size, double_header)))
        empty = settings.framing.encode(In.BB, b"")
        tag = settings.framing.encode(In.BB | In.CP, b"PALLET1"[: settings.framing.block])
        for when, before, buffer in (
            ("no tag", empty, empty),
            ("a tag comes", empty, tag),
            ("a tag rests", tag, tag),
        ):
            right = set(watched(settings, [empty, buffer]))
            one, two = (
                share(
                    not right.issuperset(watched(settings, [empty, before, damaged, buffer]))
                    for damaged in flips(buffer, count)
                )
                for count in (1, 2)
            )
            print(f"| {name} | {phantoms} in {own_size:,} | {when} | {one} | {two} |")


def main(quick):
    size = 10**6 if quick else 10**9
    for family in families():
        report_stream(family, size, quick)
    report_balluff(size)


if __name__ == "__main__":
    main(is_quick(__doc__))
