import pytest

from readerd.core.journal import recorder
from readerd.service.webhooks import retries
from tests.support.endpoint import endpoint
from tests.support.waiting import PATIENCE


@pytest.fixture(autouse=True)
def _quick_retries_and_a_patient_journal(monkeypatch):
    monkeypatch.setattr(retries, "FIRST_RETRY", 0.005)
    monkeypatch.setattr(retries, "MAX_RETRY", 0.02)
    monkeypatch.setattr(recorder, "COMMIT_TIMEOUT", PATIENCE)


@pytest.fixture
async def peer():
    async with endpoint() as running:
        yield running
