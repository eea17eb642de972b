"""Runs a frame through a codec whole, byte by byte, and amid noise."""

NOISE = b"AT+GCAP\r\n\x00\xff~\x00x\xf0~AT\r\n"


def frames_from(codec, chunks):
    frames = [frame for chunk in chunks for frame in codec.feed(chunk)]
    return frames + codec.idle()


def parse_every_way(make_codec, raw, noise=NOISE):
    """Returns the one frame, which must be the same each way."""
    codec = make_codec()
    (frame,) = codec.feed(raw)
    assert (frame.raw, codec.buffer, codec.bad_frames) == (raw, b"", 0)
    assert frames_from(make_codec(), [bytes([byte]) for byte in raw]) == [frame]
    codec = make_codec()
    assert frames_from(codec, [noise + raw + noise, raw]) == [frame, frame]
    assert codec.bad_frames > 0
    return frame
