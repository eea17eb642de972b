"""Explains a keyboard reader's capture, which holds lines of text in place of key events."""

from readerd.drivers.card_numbers import NumberFormat
from readerd.drivers.decoding import FrameDecoder
from readerd.drivers.inspection import Piece
from readerd.drivers.serial.codec import Frame, LineCodec
from readerd.links.base import Direction

DROPPED = b"\0\n"
"""Stands for any text that was dropped, so that not even its length shows."""


class KeyboardDecoder(FrameDecoder[Frame]):
    """Shows card numbers, and redacts all else."""

    def __init__(self, numbers: NumberFormat) -> None:
        super().__init__(lambda: LineCodec(numbers))

    def explain(self, direction: Direction, frame: Frame) -> Piece:
        fields = {"typed": frame.raw.decode().strip(), "uid": frame.tag.uid}
        return Piece(direction, frame.raw, "tag", fields)

    def explain_noise(self, direction: Direction, data: bytes) -> Piece:
        blanked = bytes(byte if byte in b"\r\n" else 0 for byte in data)
        return Piece(direction, blanked, "dropped text", has_blanks=True)
