"""The controller's conversation with one address: sequence numbers, and which replies count."""

from dataclasses import replace

from readerd.drivers.osdp.codec import REPLY, Frame, Reply, encode
from readerd.drivers.osdp.secure_channel import SecureChannel
from readerd.drivers.osdp.statuses import BAD_CHECK, BAD_SEQUENCE, describe_nak
from readerd.errors import ReaderError

MAX_BAD_MACS = 3


class SessionLostError(ReaderError):
    """The reader has restarted or is out of step. A new session has to start at sequence 0."""


class Session:
    """Encodes commands and checks their replies, from sequence number 0 on."""

    def __init__(self, address: int) -> None:
        self.channel: SecureChannel | None = None
        """Once set, every command is sealed, and every reply must be."""
        self._address = address
        self._sequence = 0
        self._last_reply = b""
        self._bad_macs = 0

    def encode(self, code: int, data: bytes = b"", block: bytes = b"") -> bytes:
        """Returns the next command. Until `accept` returns its reply, send only these bytes."""
        if self.channel:
            return self.channel.seal(self._address, self._sequence, code, data)
        return encode(self._address, self._sequence, code, data, block)

    def is_reply(self, frame: Frame) -> bool:
        """Returns whether the frame is for `accept`.

        A command that was sent twice can be answered twice. The second reply is ignored.
        """
        if frame.address != self._address | REPLY or frame.raw == self._last_reply:
            return False
        return frame.sequence in (self._sequence, 0) or (frame.code == Reply.NAK and not frame.mac)

    def accept(self, frame: Frame) -> Frame | None:
        """Returns the reply with its data decrypted, or None if the command is to be sent again.

        Raises SessionLostError.
        """
        nak = frame.data[:1] if frame.code == Reply.NAK and not frame.mac else None
        if (frame.code == Reply.BUSY and not frame.mac) or nak == bytes([BAD_CHECK]):
            return None
        if nak is not None and (self.channel or nak == bytes([BAD_SEQUENCE])):
            raise SessionLostError(describe_nak(nak), code=nak[0] if nak else None)
        if frame.sequence != self._sequence:
            raise SessionLostError("the reader answers with the wrong sequence number")
        if self.channel:
            if (data := self.channel.unseal(frame)) is None:
                # Repeat the command before ending the session: the real reply may hold a card.
                self._bad_macs += 1
                if self._bad_macs < MAX_BAD_MACS:
                    return None
                raise SessionLostError("the reader's replies have no valid MAC")
            frame = replace(frame, data=data)
        elif frame.mac:
            raise SessionLostError("the reader answers in a secure channel that is not open")
        self._sequence, self._last_reply, self._bad_macs = self._sequence % 3 + 1, frame.raw, 0
        return frame
