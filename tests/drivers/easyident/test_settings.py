import pytest

import readerd
from readerd.drivers.easyident.settings import EasyidentSettings


def settings(**values):
    return EasyidentSettings.checked({"driver": "easyident", "port": "/dev/null", **values})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"baud": "300"}, "baud"),
        ({"mode": "both", "format": "short"}, "mode: both needs 'format: long'"),
        ({"mode": "entry", "confirmations": "2"}, "confirmations"),
        ({"header": "off", "postfix": "41"}, "postfix: without a header"),
        ({"prefix": "00" * 9}, "prefix: the reader takes at most 8 bytes"),
        ({"prefix": "->"}, "prefix: expected hex"),
        ({"format": "zk", "technologies": "hitags"}, "em4100 and em4150 only"),
        ({"format": "zk", "dformat": "4"}, "neither wordsel nor dformat"),
        ({"format": "short", "pollm": {"hitags": "4"}}, "pollm: needs 'format: long'"),
        ({"wordsel": "5", "pollm": {"hitags": "4"}}, "wordsel: cannot be used"),
        ({"wordsel": "3"}, "register 3 holds a secret on hitag2"),
        ({"pollm": {"hitag2": "1"}}, "register 1 holds a secret on hitag2"),
        ({"pollm": {"em4150": "0"}}, "register 0 holds a secret on em4150"),
        ({"pollm": {"hitag2": "8"}}, "hitag2 has registers 0 to 7"),
    ],
)
def test_mistakes_name_the_setting(values, message):
    with pytest.raises(readerd.UsageError, match=message):
        settings(**values)


def test_the_id_is_always_polled_too():
    pollm = settings(pollm={"hitags": ["10", "4", "4"], "em4150": ["5"]}).pollm
    assert pollm.columns() == {"em4150": (5, 32), "hitags": (0, 4, 10)}


def test_the_settings_in_effect_load_again():
    first = settings(prefix="2d 3e", postfix="OFF", header="no", format="Short", dformat="4")
    assert (first.prefix, first.postfix, first.header) == (b"->", b"", False)
    assert EasyidentSettings.checked(first.model_dump(mode="json")) == first
