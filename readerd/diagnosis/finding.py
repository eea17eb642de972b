"""The results of checks."""

from readerd.drivers.inspection import Finding

__all__ = ["Finding", "Report"]

Report = list[tuple[str, Finding]]
"""Findings, each with its subject: a reader, a port, "journal" and so on."""
