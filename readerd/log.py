"""Logging, for the daemon and for programs that embed it."""

import logging
import sys
from typing import cast

import structlog
from structlog.typing import FilteringBoundLogger as Logger

__all__ = ["Logger", "get_logger"]


def get_logger(**context: object) -> Logger:
    """Returns a logger. Do not call this on import: the program may configure structlog later."""
    if structlog.is_configured():
        logger = structlog.get_logger("readerd")
    else:
        # By default, structlog would write to stdout, which belongs to the program's data.
        logger = structlog.wrap_logger(
            structlog.PrintLogger(sys.stderr),
            wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        )
    return cast(Logger, logger.bind(**context))
