"""The Balluff driver: set-up, polling, jobs and tag selection."""

import asyncio
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

from readerd.command import Command, R
from readerd.drivers.access import CardAccess, require_uid
from readerd.drivers.balluff import commands as cmd
from readerd.drivers.balluff.access import BisC
from readerd.drivers.balluff.decoder import BalluffDecoder
from readerd.drivers.balluff.exchange import Exchange
from readerd.drivers.balluff.memory import MAX_PROGRAM_BYTES, MAX_SIZE
from readerd.drivers.balluff.programs import Programs
from readerd.drivers.balluff.reporter import Reporter
from readerd.drivers.balluff.settings import BalluffSettings
from readerd.drivers.balluff.sightings import Stay, TagTracker
from readerd.drivers.balluff.statuses import NO_TAG
from readerd.drivers.base import Driver, Host
from readerd.drivers.inspection import Decoder, Identity
from readerd.errors import (
    CardError,
    NoCardError,
    ReaderdError,
    ReaderError,
    UnsupportedError,
    UsageError,
)
from readerd.links.image import Area, ImageLink
from readerd.links.image_port import open_image

IDENTITY = Identity(model="BIS C-60_1")  # no job returns the model or firmware
_RETRY_UID_AFTER = 0.25


class _Head(NamedTuple):
    """What a head's driver shares with that of the processor's other head."""

    tracker: TagTracker
    programs: Programs
    usable_size: int | None


# The heads by link and input area. A copy, and what the processor stores, affect both of its heads.
_heads: WeakKeyDictionary[ImageLink, dict[Area, _Head]] = WeakKeyDictionary()


class BalluffDriver(Driver[BalluffSettings, ImageLink]):
    """Polls one head of a BIS C processor through its process image, and runs its jobs."""

    settings_class = BalluffSettings
    manufacturer = "Balluff"
    commands = cmd.COMMANDS
    one_tag_at_a_time = True

    def __init__(self, settings: BalluffSettings, host: Host) -> None:
        super().__init__(settings, host)
        self._reporter = Reporter(host)
        self._tracker = TagTracker(settings, self._reporter)
        self._exchange: Exchange
        self._polling: asyncio.Task[None] | None = None
        self._selected: Stay | None = None
        self._warned_about: Stay | None = None
        self._has_taken_over = False
        self._must_store_auto_read = settings.auto_read_address is not None

    @property
    def can_be_asked(self) -> bool:
        return True  # the image shows whether the head works, even with listen_only

    @property
    def is_reporting(self) -> bool:
        stay = self._tracker.stay
        return stay is None or stay.tag is not None

    @classmethod
    def decoder(cls, settings: BalluffSettings | None) -> Decoder:
        return BalluffDecoder()

    async def open_link(self) -> ImageLink:
        return await open_image(self.settings.port)

    def attach(self, link: ImageLink) -> None:
        super().attach(link)
        self._exchange = Exchange(link, self.settings, self.host, self._tracker, self._reporter)
        self._programs = Programs(self.settings.programs)
        self._head = _Head(self._tracker, self._programs, self.settings.usable_size)
        _heads.setdefault(link, {})[self.settings.window().inputs] = self._head

    async def set_up(self) -> Identity:
        self._tracker.restart()
        if not self.settings.listen_only:
            await self._exchange.take_over(not self._has_taken_over)
            self._has_taken_over = True
            if self._must_store_auto_read:
                await self._run(cmd.StoreAutoReadAddress(address=self._tracker.auto_read_address))
        await self.tend()
        return IDENTITY

    async def tend(self) -> float:
        await self._exchange.poll()
        stay, interval = self._tracker.stay, self.settings.interval
        if self.settings.listen_only:
            self._warn_no_uid(stay, "it was not seen to come while the head was idle")
            return interval
        try:
            await self._exchange.fetch_uid()
        except (CardError, ReaderError, UnsupportedError) as error:
            self._warn_no_uid(stay, str(error))
            return max(interval, _RETRY_UID_AFTER) if self._tracker.stay is stay else interval
        return interval

    async def check_reporting(self) -> None:
        """Does nothing, because `tend` has just read the head's state."""

    async def execute(self, command: Command[R]) -> R:
        job = cast(cmd.BalluffCommand[Any], command)
        try:
            job = await self._prepare(job)
        except ReaderdError as error:
            error.outcome = "not_written" if job.WRITES_TAG else None
            raise
        try:
            data = await self._run(job)
        except ReaderdError as error:
            if error.outcome != "unknown":
                raise
            words = f"{error}; the range may be half written"
            raise type(error)(words, code=error.code, outcome="unknown") from None
        return cast(R, None if job.WRITES_TAG else data or None)

    async def pause(self) -> None:
        # Keep polling during the transaction: only the CP bit tells one blank tag from the next.
        self._polling = asyncio.create_task(self._keep_polling())

    async def select(self, uid: str | None) -> CardAccess:
        deadline = monotonic() + self.settings.dynamic * self.settings.dynamic_wait
        await self._exchange.poll()
        while self._tracker.stay is None and monotonic() < deadline:
            await asyncio.sleep(self.settings.interval)
            await self._exchange.poll()
        await self._exchange.fetch_uid()
        stay = self._tracker.stay
        if stay is None or stay.tag is None:
            raise NoCardError("no tag is at the head", code=NO_TAG)
        require_uid(stay.tag, uid)
        self._selected = stay
        return BisC(stay.tag, stay, self.settings, self._run)

    async def resume(self) -> None:
        self._end_transaction()
        with suppress(ReaderdError):  # `tend` finds the same, and takes the reader offline
            await self._exchange.settle()

    def interrupt(self) -> None:
        self._end_transaction()
        if hasattr(self, "_exchange"):
            self._exchange.interrupted = True

    async def shut_down(self) -> None:
        self._end_transaction()
        self._exchange.interrupted = False
        await self._exchange.settle()

    def _end_transaction(self) -> None:
        if self._polling:
            self._polling.cancel()
        self._polling = self._selected = None

    async def _keep_polling(self) -> None:
        while not self.link.lost.done():
            await asyncio.sleep(self.settings.interval)
            try:
                await self._exchange.poll()
            except ReaderdError:
                self._tracker.recheck_uid()

    async def _prepare(self, command: cmd.BalluffCommand[Any]) -> cmd.BalluffCommand[Any]:
        """Completes the command from the configuration, and stores a program that it needs."""
        match command:
            case cmd.Copy() if self.settings.head != 1:
                raise UsageError("copy goes from head 1 to head 2: call it on head 1's reader")
            case cmd.InitialiseCrc(tag_size=None):
                command = command.model_copy(update={"tag_size": self.settings.tag_size})
            case cmd.StoreProgram():
                for _, programs, _ in self._both_heads():
                    programs.check_store(command)
            case cmd.ReadProgram() | cmd.WriteProgram():
                command = self._programs.resolve(command)
                if store := self._programs.missing(int(command.program)):
                    await self._run(store)
                if isinstance(command, cmd.WriteProgram):
                    command = await self._fill_last_block(command)
        command.job()
        self._check_end(command)
        return command

    async def _fill_last_block(self, command: cmd.WriteProgram) -> cmd.WriteProgram:
        """Pads the data for a program of unknown length with the bytes that the tag holds.

        Data moves in whole blocks. If the program is longer than the data, the padding is written.
        """
        size = len(command.data)
        padded = min(size + -size % self.settings.framing.block, MAX_PROGRAM_BYTES)
        if padded == size or self._programs.records(int(command.program)):
            return command
        old = await self._run(cmd.ReadProgram(program=command.program, count=padded))
        self._selected = self._selected or self._tracker.stay  # `old` belongs to this tag alone
        if self._selected is None:
            raise NoCardError("write_program: the tag has left", code=NO_TAG)
        return cmd.WriteProgram(program=command.program, data=command.data + old[size:])

    def _check_end(self, command: cmd.BalluffCommand[Any]) -> None:
        """Refuses a write past the known end of the tag, where the addresses might wrap around."""
        stay = self._tracker.stay
        size = self.settings.usable_size or (stay and stay.size) or MAX_SIZE
        match command:
            case cmd.Write():
                end = command.address + len(command.data)
            case cmd.Copy():
                end = command.address + command.count
                if other := self._other_head():
                    size = min(size, other.usable_size or size)
            case cmd.WriteProgram():
                records = self._programs.records(int(command.program))
                end = max((record.address + record.count for record in records), default=0)
            case _:
                return
        if end > size:
            raise UsageError(f"byte {end - 1} is past the end of the tag, which has {size} bytes")

    async def _run(self, command: cmd.BalluffCommand[Any]) -> bytes:
        if isinstance(command, cmd.StoreProgram):
            self._programs.stored.pop(command.program, None)
            if other := self._other_head():
                other.programs.note_overwriting(command)
        try:
            data = await self._exchange.run(command, self._selected if command.USES_CARD else None)
        except BaseException as error:
            if not isinstance(error, ReaderdError) or error.outcome == "unknown":
                self._note_write(command, confirmed=False)
            raise
        self._note_write(command, confirmed=True)
        if isinstance(command, cmd.StoreProgram):
            self._programs.stored[command.program] = command.records
        elif isinstance(command, cmd.StoreAutoReadAddress):
            self._must_store_auto_read = False
            for tracker, *_ in self._both_heads():
                tracker.auto_read_address = command.address
            if command.address != (self.settings.auto_read_address or 0):
                advice = f"set 'auto_read_address: {command.address}' for both heads"
                self.host.log.warning("the auto-read address was changed", advice=advice)
        return data

    def _note_write(self, command: cmd.BalluffCommand[Any], confirmed: bool) -> None:
        match command:
            case cmd.Write():
                self._tracker.wrote(command.address, command.data, confirmed=confirmed)
            case cmd.InitialiseCrc():
                self._tracker.wrote(0, command.job().data, confirmed=confirmed)
            case cmd.WriteProgram(data=data):
                records = self._programs.records(int(command.program))
                for record in records:
                    self._tracker.wrote(record.address, data[: record.count], confirmed=confirmed)
                    data = data[record.count :]
                if not records:
                    self._tracker.wrote_within(range(MAX_SIZE))
            case cmd.Copy() if other := self._other_head():
                other.tracker.wrote_within(range(command.address, command.address + command.count))

    def _both_heads(self) -> list[_Head]:
        return [head for head in (self._head, self._other_head()) if head]

    def _other_head(self) -> _Head | None:
        return _heads[self.link].get(self.settings.window(3 - self.settings.head).inputs)

    def _warn_no_uid(self, stay: Stay | None, cause: str) -> None:
        if stay and not stay.tag and stay is not self._warned_about:
            self._warned_about = stay
            self.host.log.warning("a tag came whose uid could not be read", cause=cause)
