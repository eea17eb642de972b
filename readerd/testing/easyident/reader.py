"""The simulated reader: requests, stored settings and polling."""

import asyncio
import re
from collections import deque
from collections.abc import Sequence

from readerd.drivers.easyident.codec import checksum, encode
from readerd.drivers.easyident.short_form import END
from readerd.testing.cards.base import SimulatedCard
from readerd.testing.cards.em import Em4150Card
from readerd.testing.easyident import radio
from readerd.testing.easyident.radio import Failed, Radio, type_of
from readerd.testing.easyident.stored_settings import FACTORY, SETTINGS, SINCE, parse_setting
from readerd.testing.easyident.tag_lines import tag_line
from readerd.testing.simulator import StreamSimulator
from readerd.testing.wire import Wire

_MAX_LINE = 512
_WRITES_KEPT = 1024
_REQUEST = re.compile(rb"(([a-z2_]+),([0-9]{1,5}),((?:[ -~]*,)?)#)([ -~]*)")
_NOT_IN_GET = ("prefix", "postfix", "rf", "autostart")
_SIGNATURES = {"main": "0309", "bios": "0100", "pl/hitagS": "0302", "EM4100": "0300"}
_BITS = {"make": 1, "active": 2, "break": 4}


class EasyidentSimulator(StreamSimulator):
    """A simulated easyident. It reports the first of its cards, every `interval` seconds.

    Older `firmware` lacks some commands. The other options choose behaviours that the manual
    leaves open. `announces_again`: `logout` announces a resting tag again. `takes_password`:
    `auth` accepts a Hitag-2's password. `wakes_at_once`: a tag that is placed during a request
    obeys it, although a real one would need time to power up.
    """

    driver = "easyident"
    factory_baud = 9600

    def __init__(
        self,
        wire: Wire | None = None,
        *,
        baud: int | None = None,
        firmware: str = "0328",
        interval: float = 0.1,
        announces_again: bool = True,
        takes_password: bool = True,
        wakes_at_once: bool = False,
    ) -> None:
        super().__init__(wire, baud=baud)
        self._firmware = firmware
        self.stored = self._factory_settings() | {"baudrate": str(self.baud)}
        """The settings, as `mode` shows them. Change them to simulate a reader used before."""
        self.writes: deque[str] = deque(maxlen=_WRITES_KEPT)
        """The names of the settings that requests have written."""
        self.logged_in = False
        self.led = "green"
        self._interval = interval
        self._announces_again = announces_again
        self._wakes_at_once = wakes_at_once
        self._radio = Radio(takes_password)
        self._buffer = b""
        self._counter = 0
        self._announced: SimulatedCard | None = None
        self._scan_timer: asyncio.TimerHandle | None = None

    @classmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        return Em4150Card(f"{0x0002EF3D + number:08X}")

    def power_off(self) -> None:
        super().power_off()
        self.logged_in, self._announced, self._buffer = False, None, b""
        self._scan()

    def power_on(self) -> None:
        super().power_on()
        self.baud = int(self.stored["baudrate"])
        self._scan()

    def cards_changed(self) -> None:
        # A real reader needs a scan or more to lose a card. Here no change goes unnoticed.
        self._scan()

    def receive(self, data: bytes) -> None:
        # A partial line never times out, so it corrupts the next request.
        *lines, rest = (self._buffer + data).split(b"\r")
        self._buffer = rest[-_MAX_LINE:]
        for line in lines:
            if line.strip(b"\n") and self.powered:
                self._handle(line.lstrip(b"\n"))

    def _handle(self, line: bytes) -> None:
        awake = list(self.cards)
        if self.on_request:
            self.on_request(line + b"\r")
        if not self.powered:
            return
        request = _REQUEST.fullmatch(line)
        number = int(request[3]) if request else 0
        is_checked = self.stored["cc"] == "on"
        try:
            if not request or (is_checked and request[5] not in (b"crc", checksum(request[1]))):
                raise Failed(6)
            command, values = request[2].decode(), request[4].decode().split(",")[:-1]
            cards = [card for card in self.cards if self._wakes_at_once or card in awake]
            self.send(encode("ack", number, self._answer(command, values, cards), END))
        except Failed as failure:
            self.send(encode("nak", number, [str(failure.error)], END))
            return
        if command == "reset":
            self.power_off()
            self.power_on()
        elif command in ("logout", "default", *SETTINGS):
            self._scan()

    def _answer(
        self, command: str, values: Sequence[str], cards: Sequence[SimulatedCard]
    ) -> list[str]:
        if not self._has(command):
            raise Failed(6)
        if command in radio.COMMANDS:
            return self._ask_card(command, values, cards)
        match command, values:
            case "id", []:
                return ["0100", self._firmware]
            case "get", [name] if name in self._shown() and name not in _NOT_IN_GET:
                return [self._shown()[name]]
            case "mode", []:
                shown = self._shown().items()
                self._print([f"{name:<14}:{text}" for name, text in shown if name != "autostart"])
            case "login", ["signatures"]:
                self.logged_in = True
                self._print([f"{name + ' ':.<23} {text}" for name, text in _SIGNATURES.items()])
            case "login" | "logout", []:
                if self.logged_in and command == "logout" and self._announces_again:
                    self._announced = None
                self.logged_in = command == "login"
            case "led", ["red" | "green" | "blue" as colour]:
                self.led = colour
            case ("beep", _) | ("reset", []):
                pass
            case "default", []:
                self.stored, self.logged_in = self._factory_settings(), False
                self.writes.append(command)
            case _ if command in SETTINGS:
                name, text = parse_setting(command, values)
                self.stored[name] = text
                self.writes.append(name)
            case _:
                raise Failed(6)
        return ["0"]

    def _ask_card(
        self, command: str, values: Sequence[str], cards: Sequence[SimulatedCard]
    ) -> list[str]:
        # Polling keeps the tag busy.
        is_free = self.logged_in and self.stored["rf"] == "on"
        self._radio.rows = []
        answer = self._radio.answer(self.stored["sel"], cards if is_free else [], command, values)
        self._print(self._radio.rows)
        return answer

    def _has(self, command: str) -> bool:
        return int(self._firmware, 16) >= SINCE.get(command.split()[0], 0)

    def _factory_settings(self) -> dict[str, str]:
        return FACTORY | ({} if self._has("dtrigger") else {"dtrigger": "0", "poll": "4100,4150"})

    def _shown(self) -> dict[str, str]:
        shown = {name: text for name, text in self.stored.items() if self._has(name)}
        if shown.get("wordsel") == "off":
            shown["wordsel"] = "off(Serialnumber)"
        return shown | {"login": "yes" if self.logged_in else "no"}

    def _print(self, rows: Sequence[str]) -> None:
        for row in rows:
            self.send(row.encode() + END)

    def _scan(self) -> None:
        if self._scan_timer:
            self._scan_timer.cancel()
        if self.logged_in or not self.powered:
            return
        self.reset_cards()
        polled = self.stored["poll"].split(",") if self.stored["rf"] == "on" else []
        card = next((card for card in self.cards if type_of(card) in polled), None)
        before, self._announced = self._announced, card
        if before and before is not card:
            self._report(before, "break")
        if card:
            if card is not before:
                self._report(card, "make")
            self._report(card, "active")
            self._scan_timer = asyncio.get_running_loop().call_later(self._interval, self._scan)

    def _report(self, card: SimulatedCard, kind: str) -> None:
        is_wanted = (int(self.stored["dtrigger"]) or 2) & _BITS[kind]
        if is_wanted and (line := tag_line(card, kind, self._counter, self.stored)):
            self._counter = (self._counter + 1) % 65536
            self.send(line)
