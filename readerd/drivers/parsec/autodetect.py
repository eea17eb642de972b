"""Finds the speed, the address and the form of the CRC at which a configured reader answers."""

from contextlib import nullcontext, suppress
from itertools import product

from readerd.drivers.parsec.bus import Bus, bus_of
from readerd.drivers.parsec.codec import ANYONE, CRC_FORMS, OVERHEAD, Crc, Frame
from readerd.drivers.parsec.commands import GetInfo
from readerd.drivers.parsec.commands.general import FACTORY_SPEEDS
from readerd.drivers.parsec.exchange import TIMEOUT, Exchange
from readerd.drivers.parsec.probe import holds_info, info_request
from readerd.drivers.parsec.settings import ParsecSettings
from readerd.drivers.parsec.statuses import BAD_CRC
from readerd.errors import ReaderTimeoutError
from readerd.links.base import Counters

_TIMEOUT = 0.15
_EAGER_ATTEMPTS = 2


class Search:
    def __init__(self, settings: ParsecSettings, exchange: Exchange, counters: Counters) -> None:
        self.wanted_baud: int | None = settings.baud
        self.new_address: int | None = None
        """An address that the reader was sent, and may have taken without our hearing so."""
        self._pinned = settings.crc
        self._exchange = exchange
        self._counters = counters
        self._known: Crc | None = None
        self._failures = 0
        self._hint = ""

    async def run(self) -> None:
        """Leaves the link and the exchange ready for the reader, or raises ReaderTimeoutError."""
        bus = bus_of(self._exchange.link)
        bus.answering.discard(self._exchange)
        is_retry = bool(bus.answering) and self._failures >= _EAGER_ATTEMPTS
        async with bus.retry() if is_retry else nullcontext(), bus.searching:
            if not await self._try_all(bus):
                self._failures += 1
                raise ReaderTimeoutError(self._why_not(bus))
            self._failures, self._hint, self.new_address = 0, "", None
            bus.answering.add(self._exchange)

    async def _try_all(self, bus: Bus) -> bool:
        exchange, link = self._exchange, self._exchange.link
        first_baud = link.baud
        addresses = [one for one in (exchange.address, self.new_address) if one is not None]
        # A slow reader gets the full time, where that costs nobody or it was heard to be slow.
        late = bus.late.pop(exchange.address, None)
        is_patient = bool(late) or (self._failures > 0 and not bus.answering)
        forms = [self._pinned or late] if late and bus.answering else self._forms(bus)
        for baud, address, crc in product(self._speeds(bus), addresses, forms):
            if link.baud != baud:
                await link.set_baud(baud)
            # The wait after the last form serves a late reply to the first, too.
            waits_long = link.is_remote or (is_patient and crc == forms[-1])
            if found := await self._ask(address, crc, TIMEOUT if waits_long else _TIMEOUT):
                exchange.address, exchange.crc, exchange.in_step = address, found, False
                self._known = found
                return True
        if link.baud != first_baud:
            await link.set_baud(first_baud)
        return False

    def _speeds(self, bus: Bus) -> list[int]:
        link = self._exchange.link
        if bus.answering or link.is_remote:
            return [link.baud]
        # A reader that has lost power is back at its factory speed, whatever is configured.
        return list(dict.fromkeys([link.baud, self.wanted_baud or link.baud, *FACTORY_SPEEDS]))

    def _forms(self, bus: Bus) -> list[Crc]:
        if self._pinned:
            return [self._pinned]
        forms = sorted(CRC_FORMS, key=lambda crc: crc != self._known)
        if not bus.answering or (self._known is None and self._failures < _EAGER_ATTEMPTS):
            return forms
        # The other form only helps once the reader has been replaced.
        turns = [forms[0], *forms] if self._known else forms
        return [turns[self._failures % len(turns)]]

    async def _ask(self, address: int, crc: Crc, timeout: float) -> Crc | None:
        """The form in which the reader gave its identity."""

        def is_reply(frame: Frame) -> bool:
            if frame.answers(address):
                return holds_info(frame) or (frame.code == BAD_CRC and frame.crc != crc)
            if frame.source == ANYONE and holds_info(frame):
                self._hint = "; a reader with address 0 answers in its place"
            return False

        link = self._exchange.link
        timeout += link.wire_time(OVERHEAD + GetInfo.REPLY[-1])
        with suppress(ReaderTimeoutError):
            request = info_request(address, crc)
            reply = await link.request(request, is_reply, timeout, counters=self._counters)
            if self._pinned not in (None, reply.crc):
                self._hint = f"; it needs 'crc: {reply.crc}'"
            elif not reply.code:
                return reply.crc
        return None

    def _why_not(self, bus: Bus) -> str:
        address, link = self._exchange.address, self._exchange.link
        who = f"the reader with address {address}" if address else "the reader"
        speeds = " or ".join(map(str, sorted(self._speeds(bus))))
        return f"{who} does not answer{'' if link.is_remote else f' at {speeds} baud'}{self._hint}"
