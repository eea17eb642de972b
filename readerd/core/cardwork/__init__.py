"""Card operations, with the guards and read-back that hold on every reader."""

from readerd.core.cardwork.work import CardWork

__all__ = ["CardWork"]
