"""The examples in docs/captures.md."""

import re
from pathlib import Path

from readerd.captures.format import parse_capture
from tests.support.machine import in_process

PAGE = (Path(__file__).parents[2] / "docs/captures.md").read_text()


async def test_decode_prints_what_the_page_shows():
    words, output = re.search(r"\$ readerd (decode .*)\n([^`]*)", PAGE).groups()
    assert (await in_process(*words.split())).out == output


async def test_the_sample_capture_has_good_frames():
    text = re.search(r"```text\n(readerd capture [^`]*)", PAGE)[1]
    result = await in_process("decode", stdin=text)
    assert result.out.count("checksum: ok") == len(parse_capture(text).entries) == 2
    assert "mode: both" in result.out
