"""Schlegel RRJ readers."""
