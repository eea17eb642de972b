"""Cards that take APDUs."""

from collections.abc import Callable

from readerd.testing.cards.base import Silent, SimulatedCard
from readerd.testing.cards.type_a import TypeACard

Application = Callable[[bytes], bytes]


def _mirror(apdu: bytes) -> bytes:
    return apdu[5:] + b"\x90\x00"


class ProcessorCard(TypeACard):
    """A type A card that looks like a DESFire. By default it answers with the APDU's data."""

    def __init__(self, uid: str = "044969AA2B2B80", application: Application = _mirror) -> None:
        super().__init__(uid, 0x0304, 0x20)
        self.application = application
        self.ats = bytes.fromhex("06 75 77 81 02 80")

    def rats(self) -> bytes:
        self.require_active()
        self.state = "protocol"
        return self.ats

    def apdu(self, apdu: bytes) -> bytes:
        """Returns the application's response. Raises Silent before RATS."""
        if self.state != "protocol":
            self.ignore()
        return self.application(apdu)


class TypeBCard(SimulatedCard):
    """A type B card. `uid` is the PUPI. `state` is `idle`, `ready`, `halt` or `protocol`."""

    def __init__(self, uid: str = "5A1C3E77", application: Application = _mirror) -> None:
        super().__init__(uid)
        if len(self.uid_bytes) != 4:
            raise ValueError("a PUPI has 4 bytes")
        self.application = application
        self.atqb = b"\x50" + self.uid_bytes + bytes.fromhex("00000000 00 51 71")
        self.state = "idle"

    def reset(self) -> None:
        self.state = "idle"

    def request(self, wake: bool) -> bool:
        """Handles REQB, or WUPB if `wake`, and returns whether the card answers."""
        if self.state in ("idle", "ready") or (self.state == "halt" and wake):
            self.state = "ready"
            return True
        return False

    def attrib(self) -> None:
        """Handles ATTRIB. Raises Silent unless the card is `ready`."""
        if self.state != "ready":
            raise Silent
        self.state = "protocol"

    def halt(self) -> None:
        """Handles HLTB. Raises Silent if the card is `idle` or halted."""
        if self.state not in ("ready", "protocol"):
            raise Silent
        self.state = "halt"

    def apdu(self, apdu: bytes) -> bytes:
        """Returns the application's response. Raises Silent before ATTRIB."""
        if self.state != "protocol":
            raise Silent
        return self.application(apdu)
