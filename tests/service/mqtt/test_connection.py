import asyncio
import socket
import ssl
import threading

import pytest

from readerd.service.mqtt import check_broker, connection, output
from tests.support.journals import record
from tests.support.mosquitto import Certificates, ManualCertificates, Mosquitto
from tests.support.publishing import EVENT, STATUS, configured, publishing
from tests.support.waiting import until


def check(url, **settings):
    return check_broker(configured(url, **settings).mqtt)


async def test_tls_verifies_both_ways(tmp_path):
    tls = Certificates(tmp_path)
    client = {"cert_file": tls.client, "key_file": tls.key}
    async with Mosquitto(tmp_path, tls=tls, client_certificates=True) as broker:
        assert await check(broker.url, ca_file=tls.ca, **client) is None
        assert "certificate is not trusted" in await check(broker.url, **client)
        other_name = broker.url.replace("127.0.0.1", "localhost")
        assert "mismatch" in await check(other_name, ca_file=tls.ca, **client)
        assert "client certificate" in await check(broker.url, ca_file=tls.ca)
        assert "mqtts://" in await check(broker.url.replace("mqtts", "mqtt"))
        plain = f"mqtts://127.0.0.1:{broker.open_port}"
        assert "is this a TLS port?" in await check(plain, ca_file=tls.ca)
        await broker.kill()
        assert await check(broker.url, ca_file=tls.ca) == "cannot connect: Connection refused"


@pytest.mark.parametrize("commands", [False, True])
async def test_a_refused_login_says_so_once(tmp_path, capsys, commands):
    async with Mosquitto(tmp_path, login=("door", "right")) as broker:
        assert await check(broker.url, username="door", password="right") is None
        assert "refused the login" in await check(broker.url)
        url = broker.url.replace("://", "://door:hunter2@")
        async with publishing(url, commands=commands) as engine:
            await until(lambda: broker.log.count("not authorised") >= 5)
            status = engine.outputs.status("mqtt")
    assert (status.state, status.address) == ("failing", broker.url)
    assert "refused the login" in status.reason
    log = "".join(capsys.readouterr())
    assert log.count("refused the login") == 1
    assert "hunter2" not in log


async def test_a_check_leaves_a_running_daemon_alone(broker):
    async with broker.listener() as heard, publishing(broker.url, client_id="door-1") as engine:
        await heard.wait_for(STATUS, "online")
        assert await check_broker(engine.config.mqtt, "line-3", daemon_stopped=True) is None
        await heard.sync()
        assert [message.text for message in heard.on(STATUS)] == ["online"]
        assert broker.log.count(" as door-1 ") == 1


async def test_attempts_slow_down_to_one_in_five_seconds(broker, monkeypatch):
    monkeypatch.undo()
    delays = []
    monkeypatch.setattr(output, "_jitter", lambda delay: delays.append(delay) or 0)
    await broker.kill()
    async with publishing(broker.url):
        await until(lambda: len(delays) >= 8)
    assert delays[:8] == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5])


@pytest.mark.parametrize("reply", [b"HTTP/1.1 400 Bad Request\r\n\r\n", b"\x20\x02\x00\x63", b""])
async def test_a_server_that_is_no_broker_is_reported_and_logs_nothing(reply, caplog):
    async def answer(reader, writer):
        await reader.read(1000)
        writer.write(reply)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        assert "the broker" in await check(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
    assert caplog.text == ""


async def test_the_keep_alive_notices_a_broker_that_hangs(broker, monkeypatch):
    monkeypatch.setattr(connection, "KEEPALIVE", 1)
    async with connection.connected(configured(broker.url).mqtt, "idle") as idle:
        broker.freeze()
        with pytest.raises(connection.BrokerError, match="was lost"):
            await idle.until_lost()
        with pytest.raises(connection.BrokerError, match="was lost"):
            await idle.send("late", "late")


async def test_certificates_made_by_the_mosquitto_manual_are_verified(tmp_path, monkeypatch):
    def as_on_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_on_python_3_13)
    tls, other = ManualCertificates(tmp_path), Certificates(tmp_path)
    async with Mosquitto(tmp_path, tls=tls) as broker:
        url = f"mqtts://localhost:{broker.port}"
        assert await check(url, ca_file=tls.ca) is None
        assert "mismatch" in await check(broker.url, ca_file=tls.ca)
        assert "not trusted" in await check(url, ca_file=other.ca)


@pytest.mark.parametrize("commands", [False, True])
async def test_a_broker_without_retained_messages_fails_the_check(tmp_path, commands):
    async with Mosquitto(tmp_path, more=["retain_available false"]) as broker:
        assert "set retain_available true" in await check(broker.url, commands=commands)
        async with publishing(broker.url, commands=commands) as engine:
            await until(lambda: "retain" in engine.outputs.status("mqtt").reason.lower())


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""])
async def test_only_commands_need_mqtt_5(refusal):
    async def accept_only_3_1_1(reader, writer):
        is_3_1_1 = b"MQTT\x04" in await reader.read(1000)
        writer.write(b"\x20\x02\x00\x00" if is_3_1_1 else refusal)
        writer.close()

    async with await asyncio.start_server(accept_only_3_1_1, "127.0.0.1", 0) as server:
        url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        assert await check(url) is None
        assert "MQTT 5" in await check(url, commands=True)


async def test_under_mqtt_5_the_brokers_limit_on_messages_in_flight_is_kept(tmp_path, monkeypatch):
    published = []
    publish = connection.Client.publish
    monkeypatch.setattr(connection.Client, "publish", lambda *a: published.append(a) or publish(*a))
    async with (
        Mosquitto(tmp_path, more=["max_inflight_messages 2"]) as broker,
        connection.connected(configured(broker.url, commands=True).mqtt, "busy") as busy,
    ):
        sending = asyncio.gather(*(busy.send("count", str(number)) for number in range(9)))
        await asyncio.sleep(0)
        assert len(published) == 2
        await sending
    assert [arguments[2] for arguments in published] == list("012345678")


async def test_under_mqtt_5_a_forbidden_event_waits_and_the_status_says_why(tmp_path):
    rules = tmp_path / "rules"
    rules.write_text(f"topic readwrite #\ntopic deny {EVENT}\n")
    # With no limit on its queue, Debian's Mosquitto 2.0.11 closes the connection after a refusal.
    async with Mosquitto(tmp_path, more=["max_queued_messages 1000"]) as broker:
        await broker.kill()
        settings = tmp_path / "mosquitto" / "mosquitto.conf"
        listener = f"listener {broker.port} 127.0.0.1\n"
        settings.write_text(settings.read_text().replace(listener, f"{listener}acl_file {rules}\n"))
        await broker.start()
        async with publishing(broker.url, commands=True) as engine:
            record(engine.journal)
            cause = f"the broker refused a message to {EVENT}: Not authorized"
            await until(lambda: engine.outputs.status("mqtt").reason == cause)
            assert engine.outputs.status("mqtt").backlog == 1


async def test_the_check_passes_a_rule_on_the_start_of_client_ids(tmp_path):
    async with Mosquitto(tmp_path, more=["clientid_prefixes readerd-line-3"]) as broker:
        settings = configured(broker.url).mqtt
        assert await check_broker(settings, "line-3") is None
        assert "client_id" in await check_broker(settings, "line-4", daemon_stopped=True)


async def test_the_check_uses_the_exact_client_id_only_while_the_daemon_is_stopped():
    exact = []

    async def accept_only_door_1(reader, writer):
        exact.append(b"\x00\x06door-1" in await reader.read(1000))
        writer.write(b"\x20\x02\x00" + (b"\x00" if exact[-1] else b"\x02"))
        writer.close()

    async with await asyncio.start_server(accept_only_door_1, "127.0.0.1", 0) as server:
        url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        settings = configured(url, client_id="door-1").mqtt
        assert "Client identifier not valid" in await check_broker(settings, "line-3")
        assert not any(exact)
        assert await check_broker(settings, "line-3", daemon_stopped=True) is None


async def test_a_name_lookup_that_hangs_is_given_up_and_named(monkeypatch):
    def hang(*_):
        released.wait()
        raise socket.gaierror

    released = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", hang)
    monkeypatch.setattr(connection, "LOOKUP_TIMEOUT", 0.01)
    monkeypatch.setattr(connection, "CONNECT_TIMEOUT", 0.01)
    try:
        assert "cannot look up the broker's name" in await check("mqtt://localhost")
    finally:
        released.set()
