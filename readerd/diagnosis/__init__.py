"""Which reader is on a port, and why one does not work."""
