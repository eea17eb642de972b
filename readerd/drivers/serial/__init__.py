"""Readers that only send, on a serial line: RDM6300, ID-12LA, 7941E, Parallax and the like."""
