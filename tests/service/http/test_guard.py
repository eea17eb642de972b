import socket
from unittest.mock import AsyncMock, Mock

import pytest
from aiohttp.test_utils import make_mocked_request
from aiohttp.web import Response

from readerd.config.http import HttpSettings
from readerd.service.http.authentication import Guard
from tests.support.http import TOKEN, bare_connection, read_to_end, served

PRIVATE = ["/v1/readers", "/v1/events", "/v1/history", "/v1/history.csv", "/metrics"]
OPEN = ["/", "/dashboard/main.js", "/healthz", "/openapi.json"]


async def test_all_that_tells_of_readers_needs_the_token(tmp_path):
    wrong = ["Bearer", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}0", TOKEN, b"Bearer \xff"]
    async with served(tmp_path, token=TOKEN) as site:
        for path in PRIVATE:
            for headers in [{}, *({"authorization": value} for value in wrong)]:
                response = await site.client.get(path, headers=headers)
                assert response.status_code == 401, (path, headers)
                assert response.headers["www-authenticate"].startswith("Bearer")
                assert "token" in response.json()["error"]
            right = {"authorization": f"bearer {TOKEN}"}
            assert (await site.client.head(path, headers=right)).status_code == 200
        for path in OPEN:
            response = await site.client.get(path)
            assert response.status_code == 200
            assert "line-3" not in response.text
        for path in ("/dashboard/%2e%2e/v1/readers", "/dashboard/..%2fguard.py"):
            assert (await site.client.get(path)).status_code == 404


async def test_unknown_hosts_are_refused(tmp_path):
    known = ["localhost:1", "LOCALHOST.", "[::1]:8470", "127.0.0.1", "Rfid.Example:443"]
    unknown = ["other.example", "localhost.example", "a.rfid.example", "192.0.2.7", "", "a b"]
    async with served(tmp_path, allowed_hosts=["rfid.example"]) as site:
        for host in known + unknown:
            response = await site.client.get("/", headers={"host": host})
            assert response.status_code == (200 if host in known else 400), host
        response = await site.client.get("/v1/readers", headers={"host": "other.example"})
        assert "'other.example'; if it is right, add it to http.allowed_hosts" in response.text
        async with bare_connection(site, b"GET /v1/readers HTTP/1.0\r\n\r\n") as end:
            assert b"Host header is missing" in await read_to_end(end)


@pytest.mark.parametrize(
    ("host", "status"),
    [("192.0.2.7:8470", 200), ("gate-pc", 200), ("gate-pc.local", 200), ("192.0.2.8", 400)],
)
async def test_beyond_loopback_its_own_name_and_address_are_known(monkeypatch, host, status):
    monkeypatch.setattr(socket, "gethostname", lambda: "Gate-PC")
    guard = Guard(HttpSettings(listen="0.0.0.0:8470", token=TOKEN))
    # No socket is opened: the request only claims to have come in on this address.
    protocol = Mock()
    protocol.transport.get_extra_info = {"sockname": ("192.0.2.7", 8470)}.get
    request = make_mocked_request(
        "GET", "/", {"host": host}, protocol=protocol, transport=protocol.transport
    )
    assert (await guard.check(request, AsyncMock(return_value=Response()))).status == status


async def test_every_answer_is_closed_to_other_sites(site):
    origin = {"origin": "http://other.example", "access-control-request-method": "GET"}
    for method in ("HEAD", "OPTIONS"):
        for path in [*PRIVATE, *OPEN, "/nothing"]:
            headers = (await site.client.request(method, path, headers=origin)).headers
            assert not [name for name in headers if name.startswith("access-control")]
            assert headers["content-security-policy"].startswith("default-src 'none';")
            assert "unsafe" not in headers["content-security-policy"]
            assert headers["cache-control"] == "no-store"
            assert headers["x-content-type-options"] == "nosniff"


@pytest.mark.parametrize("host", [b"", b"Host: balancer.example\r\n"])
async def test_a_load_balancer_needs_no_known_host(site, host):
    async with bare_connection(site, b"GET /healthz HTTP/1.0\r\n" + host + b"\r\n") as end:
        answer = await read_to_end(end)
    assert (answer.split()[1], answer[-15:]) == (b"200", b'{"status":"ok"}')
