"""`read` and `verify` on readers that cannot carry them out."""

import pytest

from readerd import ConfigError
from readerd.config.load import load_config

RANGE = {"read": {"address": 4, "count": 1}}
VERIFY = {"verify": {"application": "F54230", "key": "site"}}


def load(driver, **settings):
    port = "modbus://plc.example" if driver == "balluff" else "/dev/null"
    readers = {"door": {"driver": driver, "port": port, **settings}}
    return load_config({"readers": readers, "keys": {"site": "00" * 16}}).readers["door"]


@pytest.mark.parametrize("driver", ["easyident", "balluff"])
def test_without_iso_14443_there_is_neither_ndef_nor_desfire(driver):
    assert load(driver, **RANGE).read.address == 4
    with pytest.raises(ConfigError, match="hold no NDEF"):
        load(driver, read="ndef")
    with pytest.raises(ConfigError, match="cannot read DESFire"):
        load(driver, **VERIFY)


@pytest.mark.parametrize(
    ("driver", "step"), [("schlegel", RANGE), ("schlegel", VERIFY), ("easyident", RANGE)]
)
def test_a_tag_that_has_left_cannot_be_read(driver, step):
    assert load(driver, mode="entry", **step).mode == "entry"
    with pytest.raises(ConfigError, match="a tag has gone"):
        load(driver, mode="exit", **step)
