"""YAML text to validated settings."""
