import pytest

from readerd import UsageError
from readerd.config.journal import JournalSettings


@pytest.mark.parametrize(
    ("text", "size", "shown"),
    [("500MB", 500_000_000, "500MB"), ("1.5 gb", 1_500_000_000, "1500MB"), ("2GiB", 2**31, "2GiB")],
)
def test_sizes(text, size, shown):
    settings = JournalSettings(max_size=text)
    assert (settings.size_limit(), settings.model_dump(mode="json")["max_size"]) == (size, shown)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"max_size": "500 events"}, "max_size: a size is a number and a unit"),
        ({"max_size": "-1GB"}, "max_size: a size is a number and a unit"),
        ({"max_size": "10kB"}, "max_size: should be at least 200kB"),
        ({"keep": "0s"}, "keep: should be greater"),
        ({"keep": "9" * 300 + "d"}, "keep: should be less"),
    ],
)
def test_mistakes(values, message):
    with pytest.raises(UsageError, match=message):
        JournalSettings.checked(values)
