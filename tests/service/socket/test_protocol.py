import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.rpc.framing import encode, to_json
from readerd.service.socket.requests import parse_line
from tests.support.lines import lines, request
from tests.support.waiting import until

PONG = {"jsonrpc": "2.0", "id": 1, "result": None}


@pytest.mark.parametrize(
    ("line", "code", "id"),
    [
        (b'{"jsonrpc":"2.0","method":"status","params"', -32700, None),
        (b"\xff\xfe\x00", -32700, None),
        (b'{"jsonrpc":"2.0","method":"ping","id":NaN}', -32700, None),
        (b"9" * 5000, -32700, None),
        (b'{"jsonrpc":"2.0","method":"ping","id":1e999}', -32600, None),
        (b'{"jsonrpc":"2.0","method":"ping","id":true}', -32600, None),
        (b'{"jsonrpc":"2.0","method":1,"params":"bar"}', -32600, None),
        (b'{"jsonrpc":"2.0","method":"ping","params":null,"id":4}', -32600, 4),
        (b'{"method":"ping","id":"a"}', -32600, "a"),
        (b"[]", -32600, None),
        (b'"ping"', -32600, None),
        (b'{"jsonrpc":"2.0","method":"\\ud800","id":"\\ud800"}', -32601, "\ud800"),
        (b'{"jsonrpc":"2.0","method":"commands","params":["door"],"id":2.5}', -32602, 2.5),
        (b'{"jsonrpc":"2.0","method":"subscribe","params":{"sinc":0},"id":null}', -32602, None),
    ],
    ids=lambda value: repr(value)[:40],
)
async def test_bad_lines_get_the_codes_of_the_specification(client, line, code, id):
    reply = await client.ask(line)
    assert (reply.keys(), reply["id"]) == ({"jsonrpc", "id", "error"}, id)
    assert reply["error"]["code"] == code
    assert await client.ask(request("ping")) == PONG


async def test_a_batch_gets_one_array_without_its_notifications(client):
    notification = {"jsonrpc": "2.0", "method": "nonsense"}
    replies = await client.ask([request("status", "s"), notification, 7, request("statsu", "t")])
    by_id = {reply["id"]: reply for reply in replies}
    assert len(replies) == 3
    assert by_id["s"]["result"]["readers"][0]["name"] == "door"
    assert by_id[None]["error"]["code"] == -32600
    assert "did you mean 'status'?" in by_id["t"]["error"]["message"]
    client.send([notification, notification], notification, b"", b" \r")
    assert await client.ask(request("ping")) == PONG


async def test_a_notification_is_carried_out(client, simulator):
    call = request("call", reader="door", command="led", parameters={"colour": "blue"})
    del call["id"]
    simulator.led = b""
    client.send(call)
    await until(lambda: simulator.led)
    assert await client.ask(request("ping")) == PONG


async def test_events_follow_the_answer_also_in_a_batch(client):
    slow = request("call", 2, reader="door", command="serial_number")
    assert len(await client.ask([request("subscribe", since=0), slow])) == 2
    params = (await client.receive())["params"]
    assert (params["subscription"], params["event"]["kind"]) == (1, "online")
    assert params["cursor"] == f"{params['event']['journal']}:1"


async def test_nothing_follows_unsubscribe(client, simulator, engine):
    await client.ask(request("subscribe"))
    assert await client.ask(request("unsubscribe", subscription=1)) == PONG
    simulator.remove()
    await until(lambda: engine.journal.status().last_seq == 3)
    reply = await client.ask(request("unsubscribe", subscription=1))
    assert reply["error"]["message"] == "this connection has no subscription 1"


async def test_a_client_that_half_closes_gets_its_answer_and_then_the_end(client):
    client.writer.write(to_json(request("status")).encode())  # not even a newline
    client.writer.write_eof()
    assert (await client.receive())["result"]["readers"][0]["state"] == "online"
    assert await client.receive() is None


async def test_a_client_that_half_closes_goes_on_getting_events(client, simulator, engine):
    client.send(request("subscribe", kinds=["present", "departed"]))
    client.writer.write_eof()
    await client.receive()
    simulator.remove()
    assert (await client.receive())["params"]["event"]["kind"] == "departed"
    assert engine.journal.wants_present
    client.writer.close()
    await until(lambda: not engine.journal.wants_present)


async def test_errors_say_whose_fault_they_are(client):
    await client.ask(request("transaction", reader="door"))
    reply = await client.ask(request("card.read", transaction=1, address=4, key="A0A1A2A3A4A5"))
    assert reply["error"]["code"] == 5
    data = {"type": "AuthenticationError", "code": 0xB6, "outcome": None, "written": 0}
    assert reply["error"]["data"] == data


@pytest.mark.parametrize(
    "message",
    [
        request("card.read", transaction=1, address=4, key="A0A1A2A3A4AX"),
        request("card.read", transaction=1, address=4, key=["A0A1A2A3A4A5"]),
        request("call", reader="door", command="x", parameters={"key": {"bytes": "A0A1A2A3A4AX"}}),
        b'{"key": "A0A1A2A3A4A5",',
    ],
)
async def test_errors_never_repeat_a_key(client, message):
    await client.ask(request("transaction", reader="door"))
    assert "A0A1" not in str((await client.ask(message))["error"])


async def test_a_fault_in_the_daemon_costs_one_request(client, engine, monkeypatch):
    monkeypatch.setattr(engine, "status", lambda: {}["private"])
    error = (await client.ask(request("status")))["error"]
    assert (error["code"], "private" in error["message"]) == (-32603, False)
    assert await client.ask(request("ping")) == PONG


async def test_a_transaction_belongs_to_its_connection(client, engine):
    await client.ask(request("transaction", reader="door"))
    async with lines(engine.config.socket) as other:
        reply = await other.ask(request("card.read", transaction=1, address=4))
    assert reply["error"]["data"]["type"] == "UsageError"


async def test_cancel_answers_the_waiting_request(client):
    await client.ask(request("transaction", reader="door"))
    client.send(request("transaction", "waits", reader="door"))
    client.send({"jsonrpc": "2.0", "method": "cancel", "params": {"id": "waits"}})
    reply = await client.receive()
    assert (reply["id"], reply["error"]["code"]) == ("waits", -32800)


@pytest.mark.parametrize("how", ["abort", "write_eof"])
async def test_a_client_that_leaves_ends_its_transaction(client, engine, simulator, how):
    reporting = simulator.reporting
    await client.ask(request("transaction", reader="door", timeout=3600))
    assert simulator.reporting != reporting
    getattr(client.writer.transport, how)()
    await until(lambda: simulator.reporting == reporting)


async def test_the_waiting_call_of_a_client_that_vanished_is_never_sent(client, engine, simulator):
    await client.ask(request("transaction", reader="door"))
    simulator.led = b""
    async with lines(engine.config.socket) as other:
        other.send(request("call", 2, reader="door", command="led", parameters={"colour": "red"}))
        await other.ask(request("subscribe", kinds=["present"]))
    await until(lambda: not engine.journal.wants_present)
    await client.ask(request("end", transaction=1))
    assert "result" in await client.ask(request("call", reader="door", command="serial_number"))
    assert simulator.led == b""


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.sampled_from(["2.0", "ping", "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["jsonrpc", "id", "method", "params"]), inner)
    ),
    max_leaves=8,
)


@given(st.binary(max_size=40) | JSON.map(lambda value: to_json(value).encode()))
def test_any_line_gives_requests_that_can_be_answered(line):
    parsed = parse_line(line)
    for one in parsed if isinstance(parsed, list) else [parsed]:
        assert b"\n" not in encode(id=one.id)
        assert one.error or isinstance(one.params, dict | list)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (
            request("call", reader="door", command="led", parameters={"bytes": "00"}),
            "bytes: unknown",
        ),
        (request("transaction", reader="door", timeout=10**400), "a duration is finite"),
        (request("subscribe", max_age=-(10**400)), "a duration is finite"),
    ],
)
async def test_odd_parameters_are_the_callers_fault_and_not_the_daemons(client, message, words):
    assert words in (await client.ask(message))["error"]["message"]
