"""What holds for a card on every reader. No I/O."""
