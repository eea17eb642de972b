"""Decodes a text file, whichever encoding and line ends an editor used."""

import codecs

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode_text(content: bytes, errors: str = "strict") -> str:
    """Returns the text with LF line ends. Raises ValueError, which shows nothing of the content."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding, errors)
        except UnicodeDecodeError:
            continue
        # DOS ends a file with Ctrl-Z, and a line end that was converted twice is CR CR LF.
        text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\r\n", "\n")
        return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError("this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    if 0 in content[:2]:
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]
