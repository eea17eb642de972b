"""Connections to readers: serial ports, TCP converters and process images."""
