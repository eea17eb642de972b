"""Explains a plain serial reader's traffic, for `capture` and `decode`."""

from readerd.drivers.decoding import FrameDecoder
from readerd.drivers.inspection import Piece
from readerd.drivers.serial.codec import Frame
from readerd.links.base import Direction


class SerialDecoder(FrameDecoder[Frame]):
    """Nothing is redacted: these readers are sent no keys, and read no card memory."""

    def explain(self, direction: Direction, frame: Frame) -> Piece:
        fields = {"format": frame.format, "uid": frame.tag.uid}
        check = None if frame.format == "line" else "ok"
        return Piece(direction, frame.raw, "tag", fields, checksum=check)

    def explain_noise(self, direction: Direction, data: bytes) -> Piece:
        return Piece(direction, data, "noise" if data.strip(b"\r\n") else "line end")
