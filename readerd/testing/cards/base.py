"""What all simulated cards have."""

from readerd.values import parse_hex, to_hex


class Silent(Exception):
    """The card does not answer."""


class Refused(Exception):
    """The card answers no."""


class SimulatedCard:
    """`uid` is as events spell it. `memory` may be read and changed directly."""

    def __init__(self, uid: str, memory: bytes = b"") -> None:
        self.uid_bytes = parse_hex(uid)
        self.uid = to_hex(self.uid_bytes)
        self.memory = bytearray(memory)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.uid}>"

    def reset(self) -> None:
        """The card has lost the field, and with it all but its memory."""
