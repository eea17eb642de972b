"""The public API, shared by the hub in this process and the client of a daemon."""
