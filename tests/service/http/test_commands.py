import pytest

from readerd.service import remote_commands
from readerd.service.http import commands
from tests.support.http import (
    COMMAND_TOKEN,
    TOKEN,
    bare_connection,
    read_to_end,
    served,
    served_door,
)
from tests.support.waiting import PATIENCE, until

SIGNAL, PULSE = "/v1/readers/door/signal", "/v1/switches/lock/pulse"
ALLOWED = {"authorization": f"Bearer {COMMAND_TOKEN}", "content-type": "application/json"}
READING = {"authorization": f"Bearer {TOKEN}"}


@pytest.fixture
async def door(tmp_path, reader):
    async with served_door(tmp_path, reader, token=TOKEN) as running:
        yield running


def post(site, path, body='{"signal": "ok"}', **headers):
    headers = ALLOWED | {name.replace("_", "-"): value for name, value in headers.items()}
    headers = {name: value for name, value in headers.items() if value is not None}
    return site.client.post(path, content=body, headers=headers)


async def test_a_pulse_reaches_the_relay_and_the_journal(door):
    async def switched():
        response = await door.site.client.get("/v1/history?kinds=on", headers=READING)
        return response.json()["events"]

    assert (await post(door.site, PULSE, "")).status_code == 204
    assert door.pulses == 1
    (event,) = await until(switched)
    assert (event["switch"], event["reason"]) == ("lock", "http")


async def test_a_signal_reaches_the_reader(door, reader):
    assert (await post(door.site, SIGNAL, '{"signal": "identify"}')).status_code == 204
    assert door.signals == ["identify"]


@pytest.mark.parametrize("token", [TOKEN, None], ids=["with a read token", "without one"])
async def test_nothing_else_fires_a_command(tmp_path, reader, token):
    kiosk = "http://kiosk.example"
    async with served_door(tmp_path, reader, token=token, allowed_origins=[kiosk]) as door:
        for path, body in ((SIGNAL, '{"signal": "ok"}'), (PULSE, "{}")):
            for headers, status in [
                ({"authorization": None}, 401),
                ({"authorization": f"Bearer {COMMAND_TOKEN}0"}, 401),
                (READING, 403 if token else 401),
                ({"content_type": None}, 415),
                ({"content_type": "text/plain; application/json"}, 415),
                ({"origin": kiosk}, 403),
                ({"origin": "null"}, 403),
                ({"sec_fetch_site": "same-site"}, 403),
                ({"host": "other.example"}, 400),
            ]:
                response = await post(door.site, path, body, **headers)
                assert response.status_code == status, (path, headers)
                assert "access-control-allow-origin" not in response.headers
            response = await door.site.client.get(path, headers=READING)
            assert (response.status_code, response.headers["allow"]) == (405, "POST")
        assert (door.pulses, door.signals) == (0, [])


async def test_the_command_token_does_not_read(door):
    assert (await door.site.client.get("/v1/readers", headers=ALLOWED)).status_code == 401


async def test_the_status_says_what_can_be_commanded(door):
    status = (await door.site.client.get("/v1/readers", headers=READING)).json()
    assert (status["commands"], status["pulse_switches"]) == (True, ["lock"])
    assert (status["tags"]["state"], status["tags"]["count"]) == ("ok", 1)
    assert {"lock", "power"} < {output["name"] for output in status["outputs"]}


async def test_commands_are_off_by_default(tmp_path):
    async with served(tmp_path, token=TOKEN) as site:
        status = (await site.client.get("/v1/readers", headers=READING)).json()
        assert (status["commands"], status["pulse_switches"], status["tags"]) == (False, [], None)
        for path in (SIGNAL, PULSE):
            response = await post(site, path, **READING)
            assert response.status_code == 403
            assert "http.command_token turns them on" in response.text


async def test_bad_commands_name_the_cause(door):
    for path, body, status, cause in [
        ("/v1/readers/dor/signal", "{}", 404, "did you mean 'door'"),
        ("/v1/switches/lok/pulse", "{}", 404, "did you mean 'lock'"),
        ("/v1/switches/power/pulse", "{}", 400, "no pulse setting"),
        (PULSE, '{"seconds": 60}', 400, "seconds: unknown"),
        (f"{PULSE}?seconds=60", "{}", 400, "seconds: unknown"),
        (SIGNAL, "", 400, "signal: is required"),
        (SIGNAL, '{"signal": "open"}', 400, "'identify'"),
        *((SIGNAL, odd, 400, "a JSON object") for odd in ("ok", '"ok"', b"\xff", "[" * 1024)),
        (PULSE, "{}" + " " * 1024, 400, "longer than 1024 bytes"),
    ]:
        response = await post(door.site, path, body)
        assert response.status_code == status, (path, body)
        assert cause in response.json()["error"]
    assert (door.pulses, door.signals) == (0, [])


async def test_a_command_whose_body_is_late_does_not_fire(door, monkeypatch):
    monkeypatch.setattr(commands, "BODY_TIMEOUT", 0.05)
    headers = ALLOWED | {"host": "localhost", "content-length": 2}
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    async with bare_connection(door.site, f"POST {PULSE} HTTP/1.1\r\n{head}\r\n".encode()) as end:
        assert b" 400 " in await read_to_end(end, b"the body did not come")
    assert door.pulses == 0


async def test_the_rate_is_limited_and_refused_clients_use_none_of_it(door, monkeypatch):
    monkeypatch.setattr(remote_commands, "RATE_WINDOW", 10 * PATIENCE)
    for path, body in ((SIGNAL, '{"signal": "ok"}'), (PULSE, "{}")):
        await post(door.site, path, body, authorization=None)
        responses = [await post(door.site, path, body) for _ in range(6)]
        assert [response.status_code for response in responses] == [204] * 5 + [429]
        assert responses[-1].headers["retry-after"] == "5"
    assert len(door.signals) == 5


async def test_a_relay_that_fails_gives_503(door):
    door.relay.answer = 500
    response = await post(door.site, PULSE, "{}")
    assert response.status_code == 503
    assert "HTTP 500" in response.json()["error"]
