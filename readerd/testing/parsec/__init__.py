"""A simulated Parsec PR-P08, PR-P03E or PR-P05.R."""

from readerd.testing.parsec.reader import ParsecSimulator

__all__ = ["ParsecSimulator"]
