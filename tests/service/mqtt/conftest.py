import pytest

from readerd.service.mqtt import output
from tests.support.mosquitto import Mosquitto


@pytest.fixture
async def broker(tmp_path):
    async with Mosquitto(tmp_path, persistent=True) as broker:
        yield broker


@pytest.fixture(autouse=True)
def _quick_to_retry_and_slow_to_give_up(monkeypatch):
    monkeypatch.setattr(output, "FIRST_RETRY", 0.01)
    monkeypatch.setattr(output, "MAX_RETRY", 0.02)
    monkeypatch.setattr(output, "FLUSH_TIMEOUT", 20)
    monkeypatch.setattr(output, "DISCONNECT_TIMEOUT", 20)
