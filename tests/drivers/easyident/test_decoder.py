import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.easyident.codec import EasyidentCodec
from readerd.drivers.easyident.driver import EasyidentDriver
from readerd.drivers.easyident.settings import EasyidentSettings
from readerd.testing import EasyidentSimulator, Em4150Card, Hitag2Card, HitagSCard
from tests.support.easyident import DUMPS, MODE, summed
from tests.support.hubs import online

SECRET = "5ec2e7ab"
ACTIVE = b"active,228,hitagS,c9150478,#0820\r\n"


def sent(body):
    return "sent", summed(body, b"\r")


def received(body):
    return "received", body if isinstance(body, bytes) else summed(body)


def decode(*traffic, size=1000, **settings):
    given = {"driver": "easyident", "port": "/dev/null", "listen_only": True, **settings}
    decoder = EasyidentDriver.decoder(EasyidentSettings.checked(given) if settings else None)
    pieces = []
    for direction, data in traffic:
        for at in range(0, len(data), size):
            pieces += decoder.feed(direction, data[at : at + size])
    return pieces + decoder.flush()


def explained(*traffic):
    return [(p.summary, dict(p.fields), p.status, p.checksum) for p in decode(*traffic)]


def test_requests_replies_and_tag_lines():
    assert explained(
        ("sent", b"\rrd,0,20,#020f\r"),
        received(ACTIVE),
        received(b"ack,0,2031373a,#03ca\r\n"),
        ("sent", b"id,0,#crc\r"),
        received(b"ack,0,0100,0108,#03bc\r\n"),
        ("sent", b"du,0,#0184\r"),
        received(b"nak,0,401,#02a6\r\n\x8c010010F6E27\r\n"),
    ) == [
        ("end of line", {}, None, None),
        ("rd", {"number": "0", "address": "20"}, None, "ok"),
        ("active", {"counter": "228", "technology": "hitags", "uid": "C9150478"}, None, "ok"),
        ("rd", {"number": "0", "result": "2031373a"}, "ok", "ok"),
        ("id", {"number": "0"}, None, None),
        ("id", {"number": "0", "hardware": "0100", "firmware": "0108"}, "ok", "ok"),
        ("du", {"number": "0"}, None, "ok"),
        ("du", {"number": "0"}, "401: Hitag-1: the tag has no such command", "ok"),
        ("short line", {"technology": "em4100", "uid": "010010F6E2"}, None, "ok"),
    ]


def test_damage_and_other_forms_are_named():
    lines = [
        ACTIVE.replace(b"0820", b"0821"),
        b"\x8c010010F6E28\r\n",
        b"010010F6E27\r\n",
        b"AT\r\n",
    ]
    assert [explained(received(line))[0] for line in lines] == [
        ("damaged active", {}, None, "is 0821, should be 0820"),
        ("damaged short line", {}, None, "is 8, should be 7"),
        ("short line", {}, "it would fit 'header: false'", None),
        ("noise", {}, None, None),
    ]
    assert [piece.blanked for line in lines for piece in decode(received(line))] == lines


def test_what_holds_no_secret_stays_as_it_is():
    traffic = [
        *(sent("sel,1,4150,"), received("ack,1,0,"), sent("wr,2,3,12345678,")),
        *(sent("du,3,"), received(DUMPS["em4150"]), sent("mode,4,"), received(MODE)),
    ]
    pieces = decode(*traffic)
    assert b"".join(piece.blanked for piece in pieces) == b"".join(data for _, data in traffic)


HITAG2 = [sent("sel,1,hitag2,"), received("ack,1,0,")]
EM4150 = [sent("sel,1,4150,"), received("ack,1,0,")]
ROW = f"00:9c75c483 {SECRET} {SECRET} {SECRET} 00000004 00000005 00000006 00000007\r\n".encode()
SECRET_TRAFFIC = [
    [sent(f"li,2,{SECRET},")],
    [sent(f"wp,2,{SECRET},")],
    [sent(f"auth,2,{SECRET},")],
    [sent(f"unheard,2,{SECRET},")],
    [sent(f"li,2,{SECRET},"), ("received", summed(f"li,2,{SECRET},", b"\r"))],
    [sent(f"wr,2,0,{SECRET},")],
    [sent(f"wr,2,15,{SECRET},")],
    [sent("auth,1,"), received("ack,1,80d80615,63,"), sent(f"wr,2,15,{SECRET},")],
    [*EM4150, sent("auth,2,"), received("ack,2,9c75c483,7,"), sent(f"wr,3,1,{SECRET},")],
    [*HITAG2, sent(f"wr,2,1,{SECRET},")],
    [*HITAG2, sent("rd,2,1,"), received(f"ack,2,{SECRET},")],
    [*HITAG2, sent("rdi,2,3,"), received(f"ack,2,{SECRET},")],
    [*HITAG2, sent("rd,2,1,"), sent("rd,3,5,"), received(f"ack,2,{SECRET},")],
    [*HITAG2, sent("rd,0,1,"), sent("rd,0,5,"), *[received(f"ack,0,{SECRET},")] * 2],
    [*EM4150, sent("sel,2,hitag2,"), sent("rd,3,1,"), received(f"ack,3,{SECRET},")],
    [received(f"ack,9,{SECRET},")],
    [*HITAG2, sent("du,2,"), received(ROW)],
    [received(ROW)],
    [sent("dup2,2,"), received(f"ack,2,hitags,83c455f7,{SECRET},{SECRET},{SECRET},00000004,")],
    [received(f"active,0,hitag2,9c75c483,{SECRET},00000004,")],
    [sent("pollm,2,hitag2,1,4,"), received(f"active,0,hitag2,{SECRET},00000004,")],
    [received(b"pollm hitags  :2\r\n"), received(f"active,0,hitagS,{SECRET},")],
    [sent("wordsel,2,3,"), received(b"\x895EC2E7ABB\r\n")],
]


def shows_secret(pieces):
    text = " ".join(f"{p.blanked} {p.fields} {p.status} {p.checksum}" for p in pieces).lower()
    return any(SECRET[at : at + 4] in text for at in range(5))


@pytest.mark.parametrize("traffic", SECRET_TRAFFIC)
def test_passwords_are_blanked_and_sums_made_to_fit(traffic):
    for size in (1, 1000):
        pieces = decode(*traffic, size=size)
        assert not shows_secret(pieces)
        assert sum(len(piece.blanked) for piece in pieces) == sum(len(data) for _, data in traffic)
    assert pieces[-1].has_blanks
    assert len(EasyidentCodec().feed(pieces[-1].blanked)) == 1


@pytest.mark.parametrize("traffic", SECRET_TRAFFIC)
def test_passwords_are_blanked_in_damaged_lines_too(traffic):
    *before, (direction, data) = traffic
    for at in range(len(data)):
        flipped = data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
        for damaged in (flipped, data[:at], data[at:]):
            assert not shows_secret(decode(*before, (direction, damaged))), damaged


def test_configured_registers_show_unless_secret():
    line = received(f"active,0,hitag2,9c75c483,{SECRET},00000004,")
    (piece,) = decode(line, pollm={"hitag2": [1, 4]})
    assert piece.fields["registers"] == "9c75c483 (blanked) 00000004"


chunks = st.sampled_from([data for traffic in SECRET_TRAFFIC for _, data in traffic])
odd_lines = st.builds(
    lambda name, values, end: summed(",".join([name, "2", *values, ""]), end),
    st.sampled_from(["ack", "nak", "active", "pollm", "wordsel", "sel", "wr", "rd", "dup2"]),
    st.lists(st.sampled_from(["", "x", "4", "hitags", "off", "99999999"]), max_size=3),
    st.sampled_from([b"\r", b"\r\n"]),
)


@given(st.lists(st.tuples(st.sampled_from(["sent", "received"]), chunks | odd_lines | st.binary())))
def test_every_byte_comes_out_once(traffic):
    assert sum(len(piece.blanked) for piece in decode(*traffic)) == sum(len(d) for _, d in traffic)


@pytest.mark.parametrize(("kind", "address"), [(Em4150Card, 0), (Hitag2Card, 1), (HitagSCard, 2)])
async def test_a_capture_of_card_work_has_no_password(kind, address):
    key = None if kind is HitagSCard else SECRET
    async with EasyidentSimulator() as simulator, online(simulator) as (hub, _):
        door, seen = hub.reader("door"), b""
        simulator.place(kind())
        async with hub._backend.traffic("door") as traffic:
            async with door.transaction() as card:
                await card.write(address, bytes.fromhex(SECRET), force=True)
                await card.write(5, bytes.fromhex("cafef00d"), key=key)
                await card.dump(keys=[key] if key else [])
                await door.call("du")
            await door.call("id")
            while b"id," not in seen:
                seen += (await asyncio.wait_for(anext(traffic), 30)).data
    assert SECRET.encode() in simulator.wire.received
    assert b"cafef00d" in seen and SECRET.encode() not in seen


@pytest.mark.parametrize(
    ("typed", "blanked"),
    [
        (f"li,1,{SECRET},#crc\r".encode(), b"li,1,00000000,#crc\r"),
        (summed(f"li,007,{SECRET},", b"\r"), summed("li,007,00000000,", b"\r")),
        (summed(f"ack,01,{SECRET},"), summed("ack,01,00000000,")),
    ],
)
def test_a_blanked_line_keeps_its_spelling_and_so_its_length(typed, blanked):
    assert [piece.blanked for piece in decode(("sent", typed))] == [blanked]
