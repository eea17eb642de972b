"""The probe, for `scan` and `doctor`, and the decoder, for `capture` and `decode`."""

from readerd.drivers.interface import (
    Direction,
    Found,
    FrameDecoder,
    Identity,
    Piece,
    Probe,
    ReaderTimeoutError,
    StreamLink,
)
from readerd_acme.codec import AcmeCodec, Line, encode


class AcmeProbe(Probe):
    factory_speeds = (9600,)
    speeds = (9600, 19200)

    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        link = await StreamLink.open(port, baud, AcmeCodec())
        try:
            reply = await link.request(encode("VERSION"), lambda line: line.answers("VERSION"), 0.3)
        except ReaderTimeoutError:
            return None
        finally:
            await link.close()
        return Found(Identity(model="Acme", firmware=" ".join(reply.words[2:])))

    def recognises(self, heard: bytes) -> bool:
        return any(line.words[0] in ("TAG", "OK", "ERROR") for line in AcmeCodec().feed(heard))


class AcmeDecoder(FrameDecoder[Line]):
    """This reader handles no keys, so nothing has to be blanked."""

    def explain(self, direction: Direction, frame: Line) -> Piece:
        return Piece(direction, frame.raw, " ".join(frame.words), checksum="ok")

    def explain_noise(self, direction: Direction, data: bytes) -> Piece:
        return Piece(direction, data, "noise")
