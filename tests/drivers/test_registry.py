import pytest

import readerd
from readerd.drivers.registry import family_names, load_family
from readerd.testing import SchlegelSimulator
from tests.support import process
from tests.support.hubs import status_of
from tests.support.plugins import on_path, write_package
from tests.support.waiting import expect, next_event

SOUND = """
from readerd.drivers.interface import *

class Beep(Command[None]): pass

class Sound(Driver):
    settings_class = ReaderSettings
    async def open_link(self): raise OfflineError("nobody is home")
    set_up = tend = open_link
"""


def variant(body):
    return f"{SOUND}\nclass Plugin(Sound):\n    {body}\n"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_library", "ModuleNotFoundError: No module named 'no_such_library'"),
        ("def", "SyntaxError"),
        ("raise SystemExit('two\\nlines')", "SystemExit: two\\nlines"),
        ("", "AttributeError: module 'extra' has no attribute 'Plugin'"),
        ("Plugin = 5", "extra:Plugin is not a subclass of Driver"),
        (SOUND + "class Plugin(Driver): pass", "extra:Plugin lacks open_link, set_up, tend"),
        (variant("settings_class = dict"), "settings_class is not a subclass of ReaderSettings"),
        (variant("commands = ['beep']"), "not all of its commands are subclasses of Command"),
        (variant("commands = [Beep, Beep]"), "two of its commands have the same name"),
        (variant("def __init__(self): pass"), "it raises TypeError"),
        (variant("async def open_link(self): 1 / 0"), "a fault in the driver: ZeroDivisionError"),
    ],
    ids=lambda value: value[-24:].strip(),
)
async def test_a_broken_plugin_is_offline_with_its_cause_and_stops_no_other(
    tmp_path, source, cause
):
    write_package(tmp_path, "extra", "extra = extra:Plugin", source)
    with on_path(tmp_path):
        async with SchlegelSimulator() as door:
            readers = {"other": {"driver": "extra", "port": "here"}, "door": door.settings()}
            async with readerd.start({"readers": readers}) as hub:
                async with hub.subscribe(readers=["other"], since=0) as events:
                    await expect(events, "offline")
                assert cause in (await status_of(hub, "other")).reason
                async with hub.subscribe(readers=["door"], since=0) as events:
                    await expect(events, "online", f"arrived {door.place(door.sample_card()).uid}")


def test_names_that_are_offered_twice_or_in_damaged_metadata(tmp_path):
    write_package(
        tmp_path, "one", "twice = one:Sound\nschlegel = one:Sound\nMy-Own = one:Sound", SOUND
    )
    write_package(tmp_path, "two", "twice = two:Sound", SOUND)
    write_package(tmp_path, "damaged", "no equals sign")
    with on_path(tmp_path):
        assert {"balluff", "my-own", "twice"} <= set(family_names())
        assert load_family("my-own").__name__ == "Sound"
        assert load_family("schlegel").__name__ == "SchlegelDriver"
        with pytest.raises(readerd.ConfigError, match="offered by one and two"):
            load_family("twice")


async def test_check_refuses_missing_and_broken_plugins_and_run_goes_on_without_them(tmp_path):
    write_package(tmp_path, "extra", "extra = extra:Plugin", "import no_such_library")
    env = {"PYTHONPATH": str(tmp_path)}
    async with SchlegelSimulator() as door:
        readers = {
            "broken": {"driver": "extra", "port": "here"},
            "missing": {"driver": "nowhere", "port": "there", "volume": "11"},
            "door": door.settings(),
        }
        async with process.daemon(tmp_path, readers, env=env) as run:
            checked = await process.readerd("check", "-c", tmp_path / "readerd.yaml", env=env)
            events = {event["reader"]: event for event in [await next_event(run) for _ in readers]}
            await expect(run, f"arrived {door.place(door.sample_card()).uid}")
    assert checked.status == 2
    for reader, cause in [
        ("broken", "the driver 'extra' of the package extra is broken: ModuleNotFoundError"),
        ("missing", "no driver 'nowhere' is installed"),
    ]:
        assert cause in events[reader]["reason"]
        assert cause in checked.err
