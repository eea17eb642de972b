"""Optional dependencies."""

from importlib.util import find_spec

from readerd.errors import UnsupportedError

_MODULES = {
    "mqtt": ("paho",),
    "http": ("aiohttp", "prometheus_client"),
    "modbus": ("pymodbus",),
    "ndef": ("ndef",),
    "crypto": ("cryptography",),
}


def has_extra(extra: str) -> bool:
    """Returns whether the extra's packages are installed, without importing them."""
    return all(find_spec(module) for module in _MODULES[extra])


def require_extra(extra: str) -> None:
    """Raises UnsupportedError, which says what to install, if the extra is missing."""
    if not has_extra(extra):
        raise UnsupportedError(
            f"this needs the extra {extra!r}: install readerd again as 'readerd[{extra}]'"
        )
