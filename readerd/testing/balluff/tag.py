"""A BIS C tag."""

from readerd.testing.cards.base import SimulatedCard
from readerd.values import to_hex


class BisCTag(SimulatedCard):
    """A tag without a serial number. `uid` is the first 6 bytes of `memory` when it was placed."""

    def __init__(self, uid: str = "000000000000", size: int = 1023) -> None:
        super().__init__(uid)
        if len(self.uid_bytes) != 6:
            raise ValueError("the uid is the tag's first 6 bytes")
        self.memory = bytearray(self.uid_bytes.ljust(size, b"\0"))

    def reset(self) -> None:
        self.uid_bytes = bytes(self.memory[:6])
        self.uid = to_hex(self.uid_bytes)
