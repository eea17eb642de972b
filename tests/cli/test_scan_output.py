import pytest

from readerd.cli.commands import scan
from readerd.diagnosis.systemd_unit import ServiceUnit


@pytest.mark.parametrize(
    ("is_the_services", "step"), [(True, "sudo systemctl restart"), (False, "readerd run -c")]
)
def test_the_next_step_suits_the_file(tmp_path, monkeypatch, capsys, is_the_services, step):
    monkeypatch.setattr(ServiceUnit, "runs", lambda *_: is_the_services)
    scan._write(tmp_path / "readerd.yaml", "readers: {}\n", overwrite=False)
    assert f"Next: {step}" in capsys.readouterr().err
