"""The read-only HTTP API, the metrics and the dashboard."""

from readerd.service.http.server import serve

__all__ = ["serve"]
