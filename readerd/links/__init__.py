"""Ways to reach a reader."""
