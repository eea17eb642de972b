"""Parses the `port` setting, which is a path or a URL."""

from urllib.parse import urlsplit

_TCP_SCHEMES = ("tcp", "socket")


def scheme_of(port: str) -> str:
    """Returns the scheme in lower case, or "" for a path."""
    scheme, found, _ = port.partition("://")
    return scheme.lower() if found else ""


def is_tcp(port: str) -> bool:
    """Returns whether the port is the URL of a serial-to-Ethernet converter."""
    return scheme_of(port) in _TCP_SCHEMES


def host_and_port(url: str, default_port: int | None = None) -> tuple[str, int]:
    """Returns the URL's host and port. Raises ValueError if one is missing, or if it has more."""
    form = f"expected {scheme_of(url)}://HOST:PORT"
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, default_port if parts.port is None else parts.port
        (host or "").encode("idna")
    except ValueError:
        raise ValueError(form) from None
    if not host or not port or parts.path.strip("/") or parts.query or "@" in parts.netloc:
        raise ValueError(form)
    return host, port
