from itertools import islice

import pytest
from pydantic import SecretStr

from readerd.config.webhooks import signing_key
from readerd.service.webhooks.retries import backoff, retry_after
from readerd.service.webhooks.signature import webhook_headers

NOW = 946684799  # Fri, 31 Dec 1999 23:59:59 GMT


def test_the_vector_of_standard_webhooks():
    key = signing_key(SecretStr("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"))
    id, body = "msg_p5jXN8AQM9LWM0D4loKWxJek", b'{"test": 2432232314}'
    assert webhook_headers(id, 1614265330, body, key) == {
        "webhook-id": id,
        "webhook-timestamp": "1614265330",
        "webhook-signature": "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=",
    }


def test_retries_slow_down_to_one_a_minute(monkeypatch):
    monkeypatch.undo()
    delays = list(islice(backoff(), 2000))
    assert delays[0] <= 0.5 and delays[:7] == sorted(delays[:7])
    assert 45 <= min(delays[7:]) < max(delays[7:]) <= 60


@pytest.mark.parametrize(
    ("value", "date", "seconds"),
    [
        ("120", "", 120),
        ("9" * 5000, "", 3600),
        ("Sat, 01 Jan 2000 00:00:09 GMT", "", 10),
        ("Sat Jan  1 00:00:09 2000", "", 10),
        ("Sat, 01 Jan 2000 00:00:09 GMT", "Sat, 01 Jan 2000 00:00:05 GMT", 4),
        ("Sat, 01 Jan 2050 00:00:00 GMT", "", 3600),
        ("Fri, 31 Dec 1999 00:00:00 GMT", "", 0),
        *((odd, "", 0) for odd in ("", "-1", "nan", "soon", "\u00b2", "1 Jan 99999999999 0:0")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after(value, date, seconds):
    assert retry_after({"retry-after": value, "date": date}, NOW) == seconds
