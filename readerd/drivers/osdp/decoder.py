"""Explains OSDP traffic, without showing a key or a PIN."""

from contextlib import suppress

from readerd.drivers.decoding import FrameDecoder
from readerd.drivers.inspection import Piece
from readerd.drivers.osdp.codec import REPLY, Frame, OsdpCodec, Reply, Request
from readerd.drivers.osdp.commands import parse_info
from readerd.drivers.osdp.statuses import describe_nak
from readerd.drivers.osdp.wiegand import card_in
from readerd.links.base import Direction
from readerd.values import to_hex

_REQUESTS = {code.value: code.name for code in Request}
_REPLIES = {code.value: code.name for code in Reply}
_SECRET = {"KEYSET", "CHLNG", "SCRYPT", "CCRYPT", "RMAC_I", "KEYPAD", "FMT"}


class OsdpDecoder(FrameDecoder[Frame]):
    """Shows data only where it is known to be harmless.

    All data and MACs of the secure channel are redacted. With the default key or a guessed one,
    they could be decrypted, and they include the key of `install_key`.
    """

    def __init__(self) -> None:
        super().__init__(OsdpCodec)

    def explain(self, direction: Direction, frame: Frame) -> Piece:
        name = (_REPLIES if frame.is_reply else _REQUESTS).get(frame.code)
        fields = {"address": str(frame.address & ~REPLY), "sequence": str(frame.sequence)}
        shown = None if frame.block or name is None or name in _SECRET else _fields_of(frame)
        if frame.block:
            fields["secure"] = "yes"
        status = None
        if frame.is_reply:
            status = {Reply.NAK.value: "refused", Reply.BUSY.value: "busy"}.get(frame.code, "ok")
            if frame.code == Reply.NAK and shown is not None:
                status = describe_nak(frame.data)
        has_blanks = shown is None and bool(frame.data or frame.mac)
        return Piece(
            direction,
            frame.blanked() if has_blanks else frame.raw,
            name or f"unknown code {frame.code:02X}",
            fields | (shown or {}),
            status,
            "ok",
            has_blanks,
        )

    def explain_noise(self, direction: Direction, data: bytes) -> Piece:
        # It can be a damaged frame with a PIN.
        return Piece(direction, bytes(len(data)), "noise", has_blanks=True)


def _fields_of(frame: Frame) -> dict[str, str] | None:
    """Returns None for a card report that holds no card, since it may hold a key press."""
    if frame.is_reply and frame.code == Reply.RAW:
        with suppress(ValueError):
            if tag := card_in(frame.data):
                return {"uid": tag.uid} | {name: str(value) for name, value in tag.details.items()}
        return None
    if frame.is_reply and frame.code == Reply.PDID:
        with suppress(ValueError):
            info = parse_info(frame.data)
            return {"vendor": info.vendor, "model": str(info.model), "firmware": info.firmware}
    return {"data": to_hex(frame.data)} if frame.data else {}
