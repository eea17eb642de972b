import pytest
from pydantic import model_validator

from readerd.drivers import registry
from readerd.drivers.settings import ReaderSettings
from readerd.drivers.unavailable import UnavailableDriver, UnavailableSettings
from tests.support.command_line import invoke

DOOR = "  door: {driver: schlegel, port: /dev/ttyUSB0}\n"


class FaultySettings(ReaderSettings):
    @model_validator(mode="before")
    @classmethod
    def _fail(cls, values):
        raise KeyError(values)


class FaultyDriver(UnavailableDriver):
    settings_class = FaultySettings


@pytest.fixture(autouse=True)
def _plug_ins(tmp_path, monkeypatch):
    package = tmp_path / "packages/flawed-1.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: flawed\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        f"[readerd.drivers]\nbroken = no_such_module:Driver\nfaulty = {__name__}:FaultyDriver\n"
    )
    monkeypatch.syspath_prepend(package.parent)
    registry._entry_points.cache_clear()
    yield
    registry._entry_points.cache_clear()
    registry.load_family.cache_clear()


@pytest.mark.parametrize(
    ("driver", "cause"),
    [("acme", "no driver 'acme'"), ("broken", "no_such_module"), ("faulty", "raise KeyError")],
)
def test_the_other_readers_are_kept_except_by_check(load_text, errors_in, driver, cause):
    gate = f"  gate: {{driver: {driver}, port: 'a://me:hunter2@b', own_setting: 1}}\n"
    readers = load_text(f"readers:\n{gate}{DOOR}").readers
    assert [type(r) is UnavailableSettings for r in readers.values()] == [True, False]
    assert cause in readers["gate"].cause
    assert "hunter2" not in repr(readers)

    checked = invoke("check", "-c", "etc/a.yaml")
    assert checked.status == 2
    assert checked.err == f"readerd: etc/a.yaml:2: readers.gate.driver: {readers['gate'].cause}\n"

    (alone,) = errors_in(f"readers:\n{gate}")
    assert cause in alone


def test_a_typo_is_no_missing_plug_in(errors_in):
    (line,) = errors_in(f"readers:\n{DOOR}  gate: {{driver: parsek, port: a}}\n")
    assert line.endswith("did you mean 'parsec'?")
