"""A simulated easyident."""

from readerd.testing.easyident.reader import EasyidentSimulator

__all__ = ["EasyidentSimulator"]
