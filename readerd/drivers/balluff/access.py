"""Card access on a Balluff head."""

from collections.abc import Awaitable, Callable
from typing import Any

from readerd.cards.layout import Layout
from readerd.drivers.access import CardAccess
from readerd.drivers.balluff import commands
from readerd.drivers.balluff.memory import USABLE_WITH_CRC
from readerd.drivers.balluff.settings import BalluffSettings
from readerd.drivers.balluff.sightings import Stay
from readerd.drivers.balluff.statuses import BAD_COMMAND, BAD_CRC, OUT_OF_RANGE
from readerd.errors import CardError, NoCardError, ReaderError
from readerd.events import Tag

Run = Callable[[commands.BalluffCommand[Any]], Awaitable[bytes]]

# Bytes per job: about two seconds each, so that progress shows and a failure affects few bytes.
_READ_STEP = 512
_WRITE_STEP = 192


class BisC(CardAccess):
    """The BIS C tag at a head, for as long as it stays there."""

    def __init__(self, tag: Tag, stay: Stay, settings: BalluffSettings, run: Run) -> None:
        super().__init__(tag)
        self._visit = stay
        self._settings = settings
        self._run = run

    async def layout(self) -> Layout:
        settings, block = self._settings, self._settings.framing.block
        if settings.tag_size:
            size = USABLE_WITH_CRC[settings.tag_size] if settings.crc else settings.tag_size
        else:
            size = self._visit.size = self._visit.size or await self._find_size()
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
        await self._run(commands.Write(address=address, data=data))

    async def _find_size(self) -> int:
        """Searches for the last readable byte, because no job returns a tag's size."""
        sizes = sorted(USABLE_WITH_CRC.values() if self._settings.crc else USABLE_WITH_CRC)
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
                # Only the siblings are known to have a code for an address out of range.
                if error.code != BAD_COMMAND:
                    raise
        return False
