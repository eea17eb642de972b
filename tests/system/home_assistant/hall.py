"""The installation under test: the page's configuration, with two readers and a switch."""

import signal
from contextlib import AsyncExitStack, asynccontextmanager

import yaml

from readerd.testing import ClassicCard, OsdpSimulator, SchlegelSimulator
from tests.docs.pages import ROOT, blocks
from tests.support.endpoint import endpoint
from tests.support.mosquitto import Mosquitto
from tests.support.process import running, write_config
from tests.support.relays import targets, urls
from tests.system.home_assistant.instance import HomeAssistant, eventually

SETTINGS, AUTOMATIONS = blocks(ROOT / "docs/home-assistant.md", "yaml")
STAFF, VISITOR = "DB09746D", "0BADCAFE"
NAME, LABEL = "Zoë {{ 1 + 1 }}", "Süd <gate>"
DASHBOARD_PORT = 8470
_PASSWORD = "for-the-test"


class Hall:
    """Home Assistant, Mosquitto and readerd as processes, with simulated readers and a relay."""

    def __init__(self, folder, stack):
        self._folder = folder
        self._stack = stack

    async def set_up(self):
        enter = self._stack.enter_async_context
        settings = yaml.safe_load(SETTINGS)
        login = (settings["mqtt"]["username"], _PASSWORD)
        self.broker = await enter(Mosquitto(self._folder, login=login, persistent=True))
        self.door = await enter(SchlegelSimulator())
        self.gate = await enter(OsdpSimulator())
        self.relay = await enter(endpoint())
        (self._folder / "tags.csv").write_text(f"uid,name,groups\n{STAFF},{NAME},staff\n")
        settings["mqtt"] |= {"url": self.broker.url, "commands": True}
        self.settings = settings | {
            "tags": "tags.csv",
            "http": {"listen": DASHBOARD_PORT},
            "readers": {
                "door": self.door.settings(allow=["staff"], read="ndef"),
                "gate": self.gate.settings(label=LABEL, allow=["staff"]),
            },
            "switches": {"lock": {"reader": "gate", "pulse": "1s", "http": urls(self.relay)}},
        }
        self.assistant = await enter(HomeAssistant(self._folder / "ha", self.broker.open_port))
        await self.start_daemon()

    async def start_daemon(self):
        config = write_config(self._folder, **self.settings)
        daemon = running("run", "-c", config, env={"MQTT_PASSWORD": _PASSWORD})
        self.daemon = await self._stack.enter_async_context(daemon)

    async def stop_daemon(self, how=signal.SIGTERM):
        await self.daemon.stop(how)
        await self.assistant.shows({"binary_sensor.hall_door_connectivity": "unavailable"})

    async def is_up(self):
        """Waits until Home Assistant shows both readers and the switch as working."""
        await self.assistant.shows(
            {
                "binary_sensor.hall_door_connectivity": "on",
                "binary_sensor.sud_gate_connectivity": "on",
                "binary_sensor.hall_lock_relay": "off",
            }
        )

    async def tap(self, card):
        """Presents a card at the door until Home Assistant shows it, and takes it away."""
        self.door.place(card := ClassicCard(card) if isinstance(card, str) else card)
        await self.assistant.shows({"sensor.hall_door_tag": card.uid})
        await self._take_card_away()

    async def press(self, button):
        await self.assistant.call("button", "press", entity_id=f"button.{button}")

    def actions(self):
        """Counts what a replay would cause."""
        runs = [run["entity_id"] for run in self.assistant.events("automation_triggered")]
        return {
            "automation runs": runs.count("automation.unlock_the_hall_door_for_known_cards"),
            "unlocks": len(self.assistant.calls("lock", "unlock")),
            "pulses": targets(self.relay).count("/on"),
            "signals": [kind for kind, _ in self.gate.actions].count("LED"),
        }

    @asynccontextmanager
    async def nothing_is_replayed(self, *, tag_rests=False):
        """Makes a scan and two presses, and checks after the block that none was replayed.

        A new tap and a new press follow the block. Whatever was replayed would come before them.
        """
        unlocks = self.actions()["unlocks"]
        self.door.place(ClassicCard(STAFF))
        await eventually(lambda: self.actions()["unlocks"], unlocks + 1)
        await self.assistant.shows({"sensor.hall_door_tag": STAFF, "lock.hall_door": "unlocked"})
        if not tag_rests:
            await self._take_card_away()
        await self._press_both()
        await self.assistant.shows({"lock.hall_door": "locked"})
        scans, actions = self.assistant.scans(), self.actions()
        yield
        await self.is_up()
        await self._take_card_away()
        await self.tap(VISITOR)
        await self._press_both()
        await eventually(lambda: self.assistant.scans()[-1], VISITOR)
        assert self.assistant.scans() == [*scans, VISITOR]
        new = {"pulses": actions["pulses"] + 1, "signals": actions["signals"] + 1}
        assert self.actions() == actions | new

    async def _take_card_away(self):
        self.door.remove()
        await self.assistant.shows({"binary_sensor.hall_door_presence": "off"})

    async def _press_both(self):
        async with self.broker.listener("readerd/hall/#") as heard:
            for button, topic in [
                ("sud_gate_signal_identify", "gate/signal"),
                ("hall_lock_pulse", "switch/lock/pulse"),
            ]:
                await self.press(button)
                result = await heard.wait_for(f"readerd/hall/{topic}/result")
                assert result.json["error"] is None
        await eventually(lambda: targets(self.relay)[-1], "/off")


@asynccontextmanager
async def open_hall(folder):
    async with AsyncExitStack() as stack:
        hall = Hall(folder, stack)
        await hall.set_up()
        yield hall
