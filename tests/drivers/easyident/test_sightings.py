"""The age of tag lines that wait for the end of set-up."""

from unittest.mock import MagicMock

from readerd.drivers.easyident import sightings
from readerd.drivers.easyident.codec import EasyidentCodec
from readerd.drivers.easyident.output_format import OutputFormat
from readerd.drivers.easyident.settings import EasyidentSettings
from tests.support.easyident import summed


def test_a_line_read_late_in_set_up_may_be_as_old_as_the_set_up(monkeypatch):
    clock = MagicMock(return_value=100.0)
    monkeypatch.setattr(sightings, "monotonic", clock)
    output = OutputFormat.configured(EasyidentSettings(driver="easyident", port="/dev/null"))
    host = MagicMock(delay=0.0)
    lines = sightings.TagLineHandler(output, host)
    [line] = EasyidentCodec(output.form).feed(summed("active,0,em4100,1F006A8B21,"))

    lines.start_buffering()
    clock.return_value = 101.25
    lines.handle(line)
    clock.return_value = 101.5
    lines.stop_buffering(output, set())

    host.delayed.assert_called_once_with(1.5)
    assert host.seen.call_args.args[0].uid == "1F006A8B21"
