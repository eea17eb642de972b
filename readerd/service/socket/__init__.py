"""The hub's API as JSON-RPC 2.0 on a Unix socket."""

from readerd.service.socket.server import serve

__all__ = ["serve"]
