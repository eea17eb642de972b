"""Decodes a text file, whichever encoding and line ends an editor used."""

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")


def decode_text(content: bytes, errors: str = "strict") -> str:
    """Returns the text with LF line ends. Raises ValueError, which shows nothing of the content."""
    _, encodings = guess_encodings(content)
    for encoding in encodings:
        try:
            text = content.decode(encoding, errors)
        except UnicodeDecodeError:
            continue
        # DOS ends a file with Ctrl-Z, and a line end that was converted twice is CR CR LF.
        text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\r\n", "\n")
        return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError("this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def guess_encodings(content: bytes) -> tuple[bytes, list[str]]:
    """Returns the byte order mark, which may be empty, and the encodings to try in order."""
    for encoding in _MARKED_ENCODINGS:
        if content.startswith(mark := "\ufeff".encode(encoding)):
            return mark, [encoding]
    if 0 in content[:2]:
        return b"", ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return b"", ["utf-8", "cp1252"]
