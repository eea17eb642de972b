"""A simulated Acme, for the conformance suite and for the tests of programs that use one."""

import asyncio

from readerd.testing import SimulatedCard, StreamSimulator, Wire
from readerd_acme.codec import AcmeCodec, encode


class AcmeSimulator(StreamSimulator):
    driver = "acme"
    factory_baud = 9600

    def __init__(self, wire: Wire | None = None) -> None:
        super().__init__(wire)
        self.beeps = 0
        self._codec = AcmeCodec()
        self._timer: asyncio.TimerHandle | None = None

    @classmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        return SimulatedCard(f"{0x0102030405 + number:010X}")

    def power_off(self) -> None:
        super().power_off()
        if self._timer:
            self._timer.cancel()

    def receive(self, data: bytes) -> None:
        for line in self._codec.feed(data):
            if self.on_request:
                self.on_request(line.raw)
            match line.words:
                case ["VERSION"]:
                    self.send(encode("OK VERSION 1.2"))
                case ["REPORT", milliseconds] if milliseconds.isdigit():
                    self.send(encode("OK REPORT"))
                    self._report(int(milliseconds) / 1000)
                case ["BEEP", count] if count.isdigit():
                    self.beeps += int(count)
                    self.send(encode("OK BEEP"))
                case [name, *_]:
                    self.send(encode("ERROR", name, 7))

    def _report(self, interval: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(interval, self._report, interval)
        for card in self.cards:
            self.send(encode("TAG", card.uid))
