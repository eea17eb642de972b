"""Card logic that is the same on every reader. No I/O."""
