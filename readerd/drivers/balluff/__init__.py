"""Balluff BIS C-60_1."""
