"""A simulated Schlegel RRJ."""

from readerd.testing.schlegel.reader import SchlegelSimulator

__all__ = ["SchlegelSimulator"]
