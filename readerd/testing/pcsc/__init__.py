"""A simulated PC/SC reader."""

from readerd.testing.pcsc.reader import PcscSimulator

__all__ = ["PcscSimulator"]
