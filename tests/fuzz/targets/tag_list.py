"""A tag list. Its first byte chooses the notation. A valid one must also survive an edit."""

from readerd.core.arrivals.tag_list import cells, edits
from readerd.core.arrivals.tag_list.parser import MAX_ERRORS, parse
from readerd.errors import ConfigError
from readerd.uid import NOTATIONS

_LIST = (
    "Türen;;\r\n\r\nUID;Name;Groups;Valid from;valid_until\r\n"
    '04:a1:b2:c3;"Roe; A";a,b;31.12.2026;\r\n0x123;\'=1;;;2027-01-31\r\n'
)
SEEDS = [
    *(b"\0" + _LIST.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
    b'\2uid,name\n0009377519,A\n="12",B',
    b"\4uid\n143,05871\n",
]
WORDS = [
    *(b"uid", b"name", b"groups", b"valid_from", b"valid until", b"\xef\xbb\xbf", b"\xff\xfe"),
    *(b'"', b'""', b"\r", b"\t", b"|", b"1.23E+10", b"0x", b"'", b"12/31/2026", b"9" * 20),
]


def check(data):
    notation, content = NOTATIONS[sum(data[:1]) % len(NOTATIONS)], data[1:]
    try:
        table = parse(content, notation, "list")
    except ConfigError as error:
        lines = str(error).split("\n")
        assert len(lines) <= MAX_ERRORS + 1
        assert all(line.startswith("list: ") and line.isprintable() for line in lines)
        return
    key = cells.key_of("0A1B2C3D4E", "fixed", notation)
    if table.find(key):
        return
    row = {"uid": cells.write_uid(key, notation), "name": "A, B", "groups": "new"}
    changed = edits.with_row(content, row)
    *others, added = parse(changed, notation, "list")
    assert others == list(table)
    assert (added.uid, added.name, added.rights.groups) == (key, "A, B", {"new"})
    assert list(parse(edits.without_rows(changed, {added.row}), notation, "list")) == others
