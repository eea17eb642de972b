"""A simulated plain serial reader."""

from readerd.testing.serial.reader import SerialSimulator

__all__ = ["SerialSimulator"]
