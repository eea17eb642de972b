"""A reader's traffic as text: written, read and explained."""
