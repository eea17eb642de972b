import asyncio
import socket

import pytest
from aiohttp import web

from readerd.config.http_request import SecretHeaders, SecretUrl
from readerd.errors import UsageError
from readerd.service.http_client import HttpClient, HttpError
from readerd.values import Input
from tests.support.endpoint import endpoint
from tests.support.mosquitto import Certificates
from tests.support.waiting import PATIENCE


class Settings(Input):
    url: SecretUrl
    headers: SecretHeaders | None = None


async def get(url, headers=None, timeout=PATIENCE, **options):
    settings = Settings.checked({"url": url, "headers": headers})
    async with HttpClient(**options) as client:
        return await client.request("GET", settings.url, headers=settings.headers, timeout=timeout)


async def test_the_login_the_query_and_the_headers_arrive():
    async with endpoint() as peer:
        # The example of RFC 7617.
        url = peer.url.replace("//", "//Aladdin:open%20sesame@") + "/0?turn=on&timer=3"
        assert (await get(url, {"X-Key": "k 1"})).ok
    (request,) = peer.requests
    assert request.target == "/0?turn=on&timer=3"
    assert request.headers["authorization"] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="
    assert request.headers["x-key"] == "k 1"


def test_settings_show_no_secret():
    url = "https://me:hunter2@hr.example/hunter2?k=hunter2"
    settings = Settings.checked({"url": url, "headers": {"X-Key": "hunter2"}})
    assert str(settings.url) == "https://hr.example:443/**********"
    assert "hunter2" not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    "values",
    [
        {"url": "hr.example/hunter2"},
        {"url": "ftp://hr.example/hunter2"},
        {"url": "http://me:12/hunter2@hr.example/"},
        {"url": "http://me:hunter2#@hr.example/"},
        {"url": "http://hr.example/\r\nhunter2"},
        {"headers": {"X-Key": "hunter2\r\nX: 1"}},
        {"headers": {"X-Key:hunter2": "1"}},
        {"headers": {"Content-Length": "1"}},
        {"headers": {"X-Key": "1", "x-key": "2"}},
    ],
)
def test_bad_settings_are_refused_without_showing_them(values):
    with pytest.raises(UsageError) as caught:
        Settings.checked({"url": "http://hr.example/"} | values)
    assert "hunter2" not in str(caught.value)


async def test_a_redirect_is_not_followed_and_no_proxy_is_used(monkeypatch):
    async def redirect(_):
        return web.Response(status=307, headers={"Location": other.url})

    async with endpoint() as peer, endpoint() as other:
        monkeypatch.setenv("http_proxy", other.url)
        peer.answer = redirect
        reply = await get(peer.url)
    assert str(reply) == "HTTP 307 Temporary Redirect; redirects are not followed"
    assert not reply.ok and not other.requests


async def test_tls_is_verified(tmp_path):
    certificates = Certificates(tmp_path)
    async with endpoint(certificates) as peer, endpoint() as plain:
        with pytest.raises(HttpError, match=r"not trusted: .*(issuer|self-signed)"):
            await get(peer.url)
        with pytest.raises(HttpError, match="not trusted: Hostname mismatch"):
            await get(peer.url.replace("127.0.0.1", "localhost"), ca_file=certificates.ca)
        with pytest.raises(HttpError, match="TLS handshake failed"):
            await get(plain.url.replace("http", "https"))
        assert not peer.requests
        assert (await get(peer.url, ca_file=certificates.ca)).ok


async def test_a_silent_or_stopped_server():
    async with endpoint() as peer:
        peer.answer = lambda _: asyncio.Event().wait()
        with pytest.raises(HttpError, match=r"^no reply within 0\.05 s$"):
            await get(f"{peer.url}/hunter2", timeout=0.05)
    with pytest.raises(HttpError, match=r"^connection refused$"):
        await get(f"{peer.url}/hunter2")


@pytest.mark.parametrize(
    ("reply", "outcome"),
    [
        (b"", "the server closed the connection without a reply"),
        (b"hunter2\r\n\r\n", "the reply is not valid HTTP"),
        (b"HTTP/1.1 200 hunter2\r\nContent-Length: 9\r\n\r\ncut", "HTTP 200 OK"),
        (b"HTTP/1.1 599 hunter2\r\n\r\n" + bytes(200_000), "HTTP 599"),
    ],
    ids=["none", "noise", "cut", "long"],
)
async def test_odd_replies(reply, outcome):
    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(reply)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/hunter2"
        try:
            result = await get(url, keep_alive=True)
        except HttpError as error:
            result = error
    assert str(result) == outcome


@pytest.mark.parametrize("answers", [True, False])
async def test_only_a_request_that_is_given_up_resets_its_connection(answers):
    """A reset makes the kernel discard what it has not sent."""
    loop = asyncio.get_running_loop()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        request = asyncio.create_task(get(f"http://127.0.0.1:{server.getsockname()[1]}/"))
        with (await loop.sock_accept(server))[0] as end:
            assert (await loop.sock_recv(end, 4096)).startswith(b"GET / ")
            if answers:
                await loop.sock_sendall(end, b"HTTP/1.1 204 No Content\r\n\r\n")
                assert (await request).ok
                assert await loop.sock_recv(end, 1) == b""
            else:
                request.cancel()
                with pytest.raises(ConnectionResetError):
                    await loop.sock_recv(end, 1)
