import pytest

from readerd.core.journal import recorder


@pytest.fixture
def path(tmp_path):
    return tmp_path / "events.db"


@pytest.fixture(params=["memory", "file"])
def anywhere(request, path):
    return path if request.param == "file" else None


@pytest.fixture(autouse=True)
def _long_timeouts(monkeypatch):
    """A busy machine is not taken for a stalled disk."""
    monkeypatch.setattr(recorder, "COMMIT_TIMEOUT", 30)
    monkeypatch.setattr(recorder, "CLOSE_TIMEOUT", 30)
    monkeypatch.setattr("readerd.core.journal.lock_file.FLUSH_TIMEOUT", 30)
    monkeypatch.setattr("readerd.core.journal.journal._FILE_CLOSE_TIMEOUT", 30)
    monkeypatch.setattr(recorder, "RETRY", 0.01)
