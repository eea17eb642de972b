"""The base class of simulated cards."""

from readerd.values import parse_hex, to_hex


class Silent(Exception):
    """The card does not answer."""


class Refused(Exception):
    """The card answers with a NAK."""


class SimulatedCard:
    """A card for a simulated reader. `uid` is as in events. Tests may change `memory` directly."""

    def __init__(self, uid: str, memory: bytes = b"") -> None:
        self.uid_bytes = parse_hex(uid)
        self.uid = to_hex(self.uid_bytes)
        self.memory = bytearray(memory)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.uid}>"

    def reset(self) -> None:
        """Resets all state but the memory, as leaving the field does."""
