"""Card operations, with the guards and read-back that hold on every reader."""

from readerd.core.transactions.cards.operations import CardOperations

__all__ = ["CardOperations"]
