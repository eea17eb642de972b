"""Secrets in the configuration, and masking them in text."""

from readerd.drivers.secret import Secret, read_secret, secret_files

__all__ = ["MASK", "Secret", "mask_urls", "read_secret", "secret_files"]

MASK = "**********"


def mask_urls(text: str) -> str:
    """Masks a URL's login in `text`, up to the last "@", since a password may contain one."""
    start, _, rest = text.partition("://")
    if "@" not in rest or rest.startswith("/"):
        return text
    return f"{start}://{MASK}@{rest.rpartition('@')[2]}"
