"""A simulated reader that types."""

from readerd.testing.keyboard.reader import KeyboardSimulator

__all__ = ["KeyboardSimulator"]
