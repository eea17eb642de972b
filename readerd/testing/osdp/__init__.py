"""A simulated OSDP door reader."""

from readerd.testing.osdp.reader import OsdpSimulator

__all__ = ["OsdpSimulator"]
