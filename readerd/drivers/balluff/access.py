"""Card access on a Balluff head."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from readerd.cards.layout import Layout
from readerd.drivers.access import CardAccess, before_writing
from readerd.drivers.balluff import commands
from readerd.drivers.balluff.memory import USABLE_WITH_CRC
from readerd.drivers.balluff.settings import BalluffSettings
from readerd.drivers.balluff.sightings import Stay
from readerd.drivers.balluff.statuses import BAD_COMMAND, BAD_CRC, OUT_OF_RANGE
from readerd.errors import CardError, NoCardError, ReaderdError, ReaderError, UsageError
from readerd.events import Tag

Run = Callable[[commands.BalluffCommand[Any]], Awaitable[bytes]]

# Bytes per job: about two seconds each, so that progress shows and a failure affects few bytes.
_READ_STEP = 512
_WRITE_STEP = 192


class BisC(CardAccess):
    """The BIS C tag at a head, for as long as it stays there."""

    def __init__(self, tag: Tag, stay: Stay, settings: BalluffSettings, run: Run) -> None:
        super().__init__(tag)
        self._stay = stay
        self._settings = settings
        self._run = run
        self._sizes = sorted(USABLE_WITH_CRC.values() if settings.crc else USABLE_WITH_CRC)

    async def layout(self) -> Layout:
        block = self._settings.framing.block
        size = self._settings.usable_size or self._stay.size
        if size is None:
            size = self._stay.size = await self._find_size()
        return Layout(
            unit="byte",
            unit_size=1,
            units=size,
            read_step=_READ_STEP // block * block,
            write_step=_WRITE_STEP // block * block,
        )

    async def read(self, address: int, count: int) -> bytes:
        return await self._run(commands.Read(address=address, count=count))

    async def write(self, address: int, data: bytes) -> None:
        # If no read past the end has failed, this may be a smaller tag whose addresses wrap.
        if self._stay.size == self._sizes[-1]:
            await self._require_no_wrap(address + len(data) - 1, data[-1])
        await self._write(address, data)

    async def _write(self, address: int, data: bytes) -> None:
        await self._run(commands.Write(address=address, data=data))

    async def _require_no_wrap(self, address: int, wanted: int) -> None:
        """Raises UsageError if `address` is the same byte as a lower address."""
        ends = {end for size in self._sizes for end in (size, 1 << (size - 1).bit_length())}
        lower = {address % end for end in ends if self._stay.checked_to < end <= address}
        if not lower:
            return
        with before_writing():
            old = await self.read(address, 1)
            suspects = [one for one in sorted(lower) if await self.read(one, 1) == old]
        if suspects and await self._change_together(address, suspects, old, wanted):
            raise UsageError(
                f"byte {address} is past the end of this tag, whose addresses wrap around to the "
                "start; set tag_size for this reader",
                outcome="not_written",
            )
        self._stay.checked_to = address

    async def _change_together(
        self, address: int, others: list[int], old: bytes, wanted: int
    ) -> bool:
        """Changes one byte and puts it back. Returns whether any of `others` changed with it.

        Reads alone cannot tell a small tag from a large one that is blank or repeats its content.
        """
        try:
            await self._write(address, bytes([wanted if wanted != old[0] else wanted ^ 1]))
            changed = [one for one in others if await self.read(one, 1) != old]
        except BaseException:
            with suppress(ReaderdError):
                await self._write(address, old)
            raise
        try:
            await self._write(address, old)
        except ReaderdError as error:
            words = (
                f"{error}; a test of the tag's size left byte {(changed or [address])[0]} changed"
            )
            raise type(error)(words, code=error.code, outcome="unknown") from None
        return bool(changed)

    async def _find_size(self) -> int:
        """Searches for the last readable byte, because no job returns a tag's size."""
        sizes = self._sizes
        while len(sizes) > 1:
            middle = len(sizes) // 2
            sizes = sizes[middle:] if await self._has(sizes[middle] - 1) else sizes[:middle]
        return sizes[0]

    async def _has(self, address: int) -> bool:
        # Try twice: after one transient error, the tag would seem too small and a dump be short.
        for _ in range(2):
            try:
                return bool(await self.read(address, 1))
            except NoCardError:
                raise
            except CardError as error:
                if error.code in (BAD_CRC, OUT_OF_RANGE):
                    return error.code == BAD_CRC
            except ReaderError as error:
                # Only related models are known to send OUT_OF_RANGE. This one may send BAD_COMMAND.
                if error.code != BAD_COMMAND:
                    raise
        return False
