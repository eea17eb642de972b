"""The limit on open files, which is 1,024 by default: too few for a thousand readers."""

import resource

_SPARE = 1024  # clients, the journal, and the program around us


def raise_fd_limit(ports: int) -> None:
    """Raises the soft limit enough for this many ports, as far as the hard limit allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Opening a port takes five descriptors for a moment.
    wanted = 5 * ports + _SPARE
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
