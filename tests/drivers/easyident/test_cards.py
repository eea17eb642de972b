from contextlib import asynccontextmanager, suppress

import pytest

import readerd
from readerd.testing import (
    EasyidentSimulator,
    Em4100Card,
    Em4150Card,
    Hitag1Card,
    Hitag2Card,
    HitagSCard,
)
from tests.support.easyident import at_request, requests
from tests.support.hubs import online

h = bytes.fromhex
PASSWORD = "0A0B0C0D"
FREE = [(Em4150Card, 3), (Hitag1Card, 16), (Hitag2Card, 4), (HitagSCard, 4)]


@asynccontextmanager
async def holding(tag, **options):
    async with (
        EasyidentSimulator(**options) as simulator,
        online(simulator, keys={"tags": PASSWORD}, hold="1h") as (hub, _),
    ):
        simulator.place(tag)
        async with hub.reader("door").transaction(uid=tag.uid) as card:
            yield simulator, hub.reader("door"), card


def protected(word="00000804", password=PASSWORD):
    """As in the manual's example, where registers 4 to 8 are protected."""
    tag = Em4150Card(password=password)
    tag.memory[4:8] = h(word)
    tag.memory[16:40] = h("372e3230 11111111 30393a30 77777777 4a757070 20526f68")
    return tag


@pytest.mark.parametrize(
    ("kind", "address", "expected"),
    [
        (
            Em4150Card,
            5,
            "rd,32 li,00000000 rd,32 rd,5 rd,32 rd,32 wr,5,12345678 rd,32 rd,32 rd,5 rd,32",
        ),
        (
            Hitag1Card,
            20,
            "set_cc select,80d80615 rd,20 set_cc select,80d80615 wr,20,12345678 rd,20",
        ),
        (Hitag2Card, 5, "auth rd,5 auth wr,5,12345678 rd,5"),
        (HitagSCard, 5, "auth rd,5 auth wr,5,12345678 rd,5"),
    ],
)
async def test_a_write_opens_the_tag_and_is_read_back(kind, address, expected):
    async with holding(tag := kind()) as (simulator, _, card):
        tag.memory[4 * address] = 1
        simulator.wire.received.clear()
        await card.write(address, h("12345678"))
        assert requests(simulator) == expected.split()
        assert tag.memory[4 * address :][:4] == h("12345678")


@pytest.mark.parametrize(("kind", "free"), FREE)
async def test_guards_come_before_any_byte(kind, free):
    async with holding(kind()) as (simulator, _, card):
        await card.read(free)
        simulator.wire.received.clear()
        for address in range(free):
            with pytest.raises(readerd.GuardError):
                await card.write(address, bytes(8))
        with pytest.raises(readerd.GuardError, match="cannot be written"):
            await card.write(32 if kind is Em4150Card else 0, bytes(4), force=True)
        with pytest.raises(readerd.UsageError, match="past the end"):
            await card.read(63, 2)
        assert requests(simulator) == []


async def test_a_small_hitag_s_ends_at_register_7():
    async with holding(HitagSCard(bits=256)) as (_, _, card):
        assert (await card.dump()).units == 8
        with pytest.raises(readerd.UnsupportedError, match="no key"):
            await card.read(4, key="tags")


async def test_an_em4100_has_no_memory():
    async with holding(Em4100Card()) as (_, _, card):
        with pytest.raises(readerd.UnsupportedError, match="em4100"):
            await card.read(4)


async def test_no_card_and_the_wrong_card():
    async with EasyidentSimulator() as simulator, online(simulator) as (hub, _):
        with pytest.raises(readerd.NoCardError) as caught:
            async with hub.reader("door").transaction():
                pass
        assert caught.value.code == 202
        simulator.place(Hitag1Card())
        with pytest.raises(readerd.WrongCardError, match="80D80615"):
            async with hub.reader("door").transaction(uid="80D80616"):
                pass


@pytest.mark.parametrize(("kind", "code"), [(Em4150Card, 205), (Hitag2Card, 302)])
async def test_passwords(kind, code):
    async with holding(tag := kind(password=PASSWORD)) as (_, _, card):
        if kind is Em4150Card:
            tag.memory[4:8] = h("00000804")
        for key in (None, "11111111"):
            with pytest.raises(readerd.AuthenticationError) as caught:
                await card.write(5, b"data", key=key)
            assert (caught.value.code, caught.value.outcome) == (code, "not_written")
            assert "1111" not in str(caught.value)
        await card.write(5, b"data", key="tags")
        address = 0 if kind is Em4150Card else 1
        await card.write(address, b"next", key="tags", force=True)
        assert tag.memory[4 * address :][:4] == b"next"
        assert await card.read(5, key=b"next") == b"data"
        with pytest.raises(readerd.AuthenticationError):
            await card.read(5, key="tags")


async def test_a_reader_that_takes_no_password_cannot_open_a_changed_hitag_2():
    async with holding(Hitag2Card(password=PASSWORD), takes_password=False) as (_, _, card):
        with pytest.raises(readerd.AuthenticationError):
            await card.read(5, key="tags")


async def test_a_hitag_s_that_wants_its_cipher():
    tag = HitagSCard()
    tag.memory[5] = 0x80
    async with holding(tag) as (_, _, card):
        with pytest.raises(readerd.AuthenticationError, match="cipher"):
            await card.read(5)


@pytest.mark.parametrize(
    ("kind", "address", "lock"),
    [(Em4150Card, 5, (4, "05050000")), (Hitag2Card, 6, (12, "16")), (HitagSCard, 6, (6, "40"))],
)
async def test_a_locked_register_is_not_written(kind, address, lock):
    tag, (at, bits) = kind(), lock
    tag.memory[at : at + len(h(bits))] = h(bits)
    async with holding(tag) as (_, _, card):
        with pytest.raises(readerd.CardError, match="may be locked") as caught:
            await card.write(address - 1, b"abcdefgh")
        assert (caught.value.outcome, caught.value.written) == ("partial", 1)
        assert tag.memory[4 * address - 4 :][:8] == b"abcd" + bytes(4)


async def test_protected_registers_are_never_zeros():
    async with holding(protected()) as (_, door, card):
        assert await card.read(9, 2) == h("20526f68 00000000")
        for read in (card.read(3, 2), card.read(8), door.call("rd", address=4)):
            with pytest.raises(readerd.AuthenticationError, match="is protected"):
                await read
        for read in (card.read(0, key="tags"), door.call("rd", address=0)):
            with pytest.raises(readerd.UnsupportedError, match="password"):
                await read
        registers = (await door.call("du")).registers
        assert [at for at, data in enumerate(registers) if data is None] == [0, 4, 5, 6, 7, 8]
        assert await card.read(4, key="tags") == h("372e3230")
        assert (await door.call("du")).registers[:2] == [None, h("00000804")]


async def test_a_protection_word_that_hides_itself():
    async with holding(protected("00001F00")) as (_, _, card):
        with pytest.raises(readerd.AuthenticationError, match="may be protected"):
            await card.read(4)
        assert await card.read(4, key="tags") == h("372e3230")


@pytest.mark.parametrize("word", ["00000804", "00001F00"])
@pytest.mark.parametrize("step", range(4))
async def test_a_tag_that_is_lifted_for_a_moment_gives_no_zeros(word, step):
    async with holding(tag := protected(word)) as (simulator, _, card):
        at_request(simulator, "rd", tag.reset, skip=step)
        assert await card.read(4, 2, key="tags") == h("372e3230 11111111")


@pytest.mark.parametrize("password", [PASSWORD, "11111111"])
async def test_a_dump_tries_the_keys_and_marks_the_rest(password):
    async with holding(protected(password=password)) as (_, _, card):
        dump = await card.dump()
    unread = [entry.address for entry in dump.entries if entry.data is None]
    assert unread == ([0] if password == PASSWORD else [0, 4, 5, 6, 7, 8])
    assert dump.contents()[9] == h("20526f68")


@pytest.mark.parametrize(("kind", "free"), FREE)
async def test_a_forced_restore_leaves_uid_and_password_alone(kind, free):
    source = kind()
    source.memory[4 * free : 4 * free + 8] = b"abcdefgh"
    target = kind(
        "01020304", **({"password": PASSWORD} if kind in (Em4150Card, Hitag2Card) else {})
    )
    expected = bytearray(target.memory)
    expected[4 * free : 4 * free + 8] = b"abcdefgh"
    async with holding(source) as (_, _, card):
        dump = await card.dump()
    async with holding(target) as (_, _, card):
        await card.restore(dump, force=True)
    assert target.memory == expected


@pytest.mark.parametrize(("kind", "free"), FREE)
async def test_a_swap_at_any_step_reaches_no_other_tag(kind, free):
    async with holding(own := kind()) as (simulator, door, card):
        other = kind("01020304")
        other.memory[4 * free : 4 * free + 8] = b"otherown"
        untouched = bytes(other.memory)

        def swap():
            simulator.remove()
            simulator.place(other)

        await card.read(free)
        for step in range(100):
            simulator.remove()
            simulator.place(own)
            await door.call("sel", technology=card.technology)
            with suppress(readerd.ReaderdError):
                await door.call("re")
            at_request(simulator, "", swap, skip=step)
            with suppress(readerd.NoCardError):
                await card.write(free, b"abcdefgh")
                assert await card.read(free, 2) == b"abcdefgh"
            assert other.memory == untouched
            if simulator.on_request:
                break
            with pytest.raises(readerd.WrongCardError):
                await card.read(free)
        assert 5 < step < 99
        simulator.on_request = None


async def test_an_em4150_swapped_in_no_time_takes_the_write_and_the_caller_is_told():
    async with holding(Em4150Card(), wakes_at_once=True) as (simulator, _, card):
        other = Em4150Card("01020304")
        at_request(simulator, "wr", lambda: (simulator.remove(), simulator.place(other)))
        with pytest.raises(readerd.WrongCardError, match="01020304") as caught:
            await card.write(5, b"abcdefgh")
        assert (caught.value.outcome, other.memory[20:28]) == ("unknown", b"abcd" + bytes(4))


async def test_an_em4150_is_written_without_its_password_where_it_allows_that():
    async with holding(tag := protected()) as (simulator, _, card):
        await card.write(10, b"data")
        assert tag.memory[40:44] == b"data"
        simulator.wire.received.clear()
        for address in (0, 1, 2, 4):
            with pytest.raises(readerd.AuthenticationError) as caught:
                await card.write(address, b"none", force=True)
            assert caught.value.outcome == "not_written"
        assert not any(request.startswith("w") for request in requests(simulator))
        tag.memory[9] = 0x01  # the control word now demands the login for every write
        with pytest.raises(readerd.AuthenticationError, match="needs the password") as caught:
            await card.write(10, b"none")
        assert (caught.value.outcome, tag.memory[40:44]) == ("not_written", b"data")
