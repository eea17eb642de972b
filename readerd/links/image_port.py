"""Parses and opens the ports modbus://HOST[:PORT] and image://PATH."""

from importlib import import_module

import anyio

from readerd.extras import require_extra
from readerd.links.address import host_and_port, scheme_of
from readerd.links.image import ImageLink
from readerd.links.image_file import FileLink

_MODBUS_PORT = 502


def is_modbus(port: str) -> bool:
    """Returns whether the port is a Modbus/TCP address."""
    return scheme_of(port) == "modbus"


def modbus_url(port: str) -> str:
    """Returns the address in its canonical form, with a port number. Raises ValueError."""
    host, number = host_and_port(port, _MODBUS_PORT)
    return f"modbus://[{host}]:{number}" if ":" in host else f"modbus://{host}:{number}"


def image_path(port: str) -> str:
    """Returns the path of an image:// port. Raises ValueError."""
    path = port.partition("://")[2]
    if scheme_of(port) != "image" or not path:
        raise ValueError("expected modbus://HOST:PORT or image:///PATH")
    return path


async def open_image(port: str) -> ImageLink:
    """Opens the link. Raises OfflineError, or UnsupportedError if an extra is missing."""
    if not is_modbus(port):
        return await FileLink.open(image_path(port))
    require_extra("modbus")
    # Import in a thread, because pymodbus takes long enough to delay other readers.
    await anyio.to_thread.run_sync(import_module, "readerd.links.image_modbus")
    from readerd.links.image_modbus import ModbusLink

    return await ModbusLink.open(modbus_url(port))
