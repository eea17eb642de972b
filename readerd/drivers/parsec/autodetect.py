"""Finds the speed, the address and the form of the CRC at which a configured reader answers."""

from contextlib import nullcontext, suppress
from itertools import product

from readerd.drivers.parsec.bus import Bus
from readerd.drivers.parsec.codec import ANYONE, CRC_FORMS, OVERHEAD, Crc, Frame
from readerd.drivers.parsec.commands import GetInfo
from readerd.drivers.parsec.commands.general import FACTORY_SPEEDS
from readerd.drivers.parsec.exchange import TIMEOUT, Exchange
from readerd.drivers.parsec.probe import holds_info, info_request
from readerd.drivers.parsec.settings import ParsecSettings
from readerd.drivers.parsec.statuses import BAD_CRC
from readerd.errors import ReaderTimeoutError
from readerd.links.base import Counters
from readerd.links.stream import StreamLink

_TIMEOUT = 0.15
_IMMEDIATE_ATTEMPTS = 2


class Autodetector:
    """Asks one reader for its identity with each combination, until it answers."""

    _link: StreamLink[Frame]

    def __init__(self, settings: ParsecSettings, exchange: Exchange, counters: Counters) -> None:
        self.wanted_baud: int | None = settings.baud
        self.new_address: int | None = None
        """An address that the reader was told to take. Its confirmation may have been lost."""
        self._configured_crc = settings.crc
        self._exchange = exchange
        self._counters = counters
        self._last_crc: Crc | None = None
        self._failures = 0
        self._hint = ""

    async def run(self, link: StreamLink[Frame], bus: Bus) -> None:
        """Sets up the link and the exchange for the reader. Raises ReaderTimeoutError."""
        self._link = link
        bus.answering.discard(self._exchange)
        is_retry = bool(bus.answering) and self._failures >= _IMMEDIATE_ATTEMPTS
        async with bus.retry() if is_retry else nullcontext(), bus.speed_lock:
            if not await self._try_all(bus):
                self._failures += 1
                if self._exchange.address and bus.late.pop(ANYONE, None) is not None:
                    self._hint = "; a reader with address 0 answers in its place"
                raise ReaderTimeoutError(self._failure_message(bus))
            self._failures, self._hint, self.new_address = 0, "", None
            bus.answering.add(self._exchange)

    async def _try_all(self, bus: Bus) -> bool:
        exchange, link = self._exchange, self._link
        first_baud = link.baud
        addresses = [one for one in (exchange.address, self.new_address) if one is not None]
        # Use the full timeout if the reader has answered late before, or no neighbour has to wait.
        late = bus.late.pop(exchange.address, None)
        use_full_timeout = bool(late) or (self._failures > 0 and not bus.answering)
        forms = [self._configured_crc or late] if late and bus.answering else self._forms(bus)
        for baud, address, crc in product(self._speeds(bus), addresses, forms):
            if link.baud != baud:
                await link.set_baud(baud)
            # Wait long only after the last form: that also catches a late reply to the first.
            waits_long = link.is_remote or (use_full_timeout and crc == forms[-1])
            if found := await self._ask(address, crc, TIMEOUT if waits_long else _TIMEOUT):
                exchange.connect(address, found)
                self._last_crc = found
                return True
        if link.baud != first_baud:
            await link.set_baud(first_baud)
        return False

    def _speeds(self, bus: Bus) -> list[int]:
        link = self._link
        if bus.answering or link.is_remote:
            return [link.baud]
        # A reader that has lost power is back at its factory speed, whatever is configured.
        return list(dict.fromkeys([link.baud, self.wanted_baud or link.baud, *FACTORY_SPEEDS]))

    def _forms(self, bus: Bus) -> list[Crc]:
        if self._configured_crc:
            return [self._configured_crc]
        forms = sorted(CRC_FORMS, key=lambda crc: crc != self._last_crc)
        if not bus.answering or (self._last_crc is None and self._failures < _IMMEDIATE_ATTEMPTS):
            return forms
        # Try one form per attempt, and mostly the last one: it changes only with a new reader.
        rotation = [forms[0], *forms] if self._last_crc else forms
        return [rotation[self._failures % len(rotation)]]

    async def _ask(self, address: int, crc: Crc, timeout: float) -> Crc | None:
        """Returns the form of the CRC in which the reader sent its identity, or None."""

        def is_reply(frame: Frame) -> bool:
            needs_other_crc = frame.code == BAD_CRC and frame.crc != crc
            return frame.answers(address) and (holds_info(frame) or needs_other_crc)

        link = self._link
        timeout += link.wire_time(OVERHEAD + GetInfo.REPLY[-1])
        with suppress(ReaderTimeoutError):
            request = info_request(address, crc)
            reply = await link.request(request, is_reply, timeout, counters=self._counters)
            if self._configured_crc not in (None, reply.crc):
                self._hint = f"; it needs 'crc: {reply.crc}'"
            elif not reply.code:
                return reply.crc
        return None

    def _failure_message(self, bus: Bus) -> str:
        address, link = self._exchange.address, self._link
        who = f"the reader with address {address}" if address else "the reader"
        speeds = " or ".join(map(str, sorted(self._speeds(bus))))
        return f"{who} does not answer{'' if link.is_remote else f' at {speeds} baud'}{self._hint}"
