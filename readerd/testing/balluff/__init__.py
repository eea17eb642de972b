"""A simulated Balluff BIS C-60_1."""

from readerd.testing.balluff.processor import BalluffProcessor
from readerd.testing.balluff.reader import BalluffSimulator
from readerd.testing.balluff.tag import BisCTag

__all__ = ["BalluffProcessor", "BalluffSimulator", "BisCTag"]
