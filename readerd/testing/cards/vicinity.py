"""An ISO 15693 card."""

from readerd.testing.cards.base import Refused, SimulatedCard


class Iso15693Card(SimulatedCard):
    """An ISO 15693 card. `uid` starts with E0. Blocks in `locked` refuse writes."""

    def __init__(
        self, uid: str = "E00401009F2625F5", blocks: int = 28, block_size: int = 4
    ) -> None:
        super().__init__(uid, bytes(blocks * block_size))
        if len(self.uid_bytes) != 8:
            raise ValueError("an ISO 15693 UID has 8 bytes")
        self.blocks = blocks
        self.block_size = block_size
        self.locked: set[int] = set()

    def read(self, block: int, count: int) -> bytes:
        """Returns `count` blocks. Raises Refused past the end."""
        if block + count > self.blocks:
            raise Refused
        return bytes(self.memory[block * self.block_size : (block + count) * self.block_size])

    def write(self, block: int, count: int, data: bytes) -> None:
        """Writes `count` blocks. Raises Refused for a locked block or a wrong length."""
        is_locked = self.locked & {*range(block, block + count)}
        if is_locked or len(data) != len(self.read(block, count)):
            raise Refused
        self.memory[block * self.block_size : (block + count) * self.block_size] = data
