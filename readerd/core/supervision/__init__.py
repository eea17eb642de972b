"""Keeps the readers connected: connecting, reconnecting and shared ports."""
