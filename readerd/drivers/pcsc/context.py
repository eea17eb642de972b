"""A connection to pcscd, as the rest of the driver sees it."""

from typing import NamedTuple, Protocol

UNKNOWN, UNAVAILABLE, EMPTY, PRESENT = 0x04, 0x08, 0x10, 0x20


class Slot(NamedTuple):
    """A reader's state."""

    state: int
    atr: bytes

    @property
    def has_card(self) -> bool:
        return bool(self.state & PRESENT)

    def moves_since(self, earlier: "Slot") -> int:
        """Returns how many arrivals and departures pcscd has counted since `earlier`."""
        counted = ((self.state >> 16) - (earlier.state >> 16)) % 0x10000
        return counted or int(self.has_card != earlier.has_card)


class Context(Protocol):
    """One PC/SC context, with at most one card handle.

    Every method blocks, and raises the error of `statuses.error_for`. Only `cancel` may be called
    while another thread is in a call.
    """

    def readers(self) -> list[str]:
        """Returns the names of all readers."""

    def wait(self, reader: str, state: int, seconds: float) -> Slot:
        """Returns the reader's state once it differs from `state`, or after `seconds`."""

    def cancel(self) -> None:
        """Ends a `wait` that is under way. The context is of no use afterwards."""

    def connect(self, reader: str) -> None:
        """Connects to the card, and keeps other programs from it until `disconnect`."""

    def reset(self) -> None:
        """Resets the card. If it was swapped, the handle now leads to the new one."""

    def transmit(self, apdu: bytes) -> bytes:
        """Sends an APDU, and returns the reply with its status word."""

    def disconnect(self, reset: bool) -> None:
        """Gives up the card, if there is a handle. It never raises."""

    def control(self, reader: str, code: int, data: bytes) -> bytes:
        """Sends a command to the reader itself, which needs no card."""

    def close(self) -> None:
        """Releases the context. It never raises."""
