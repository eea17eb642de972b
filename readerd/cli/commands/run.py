"""`readerd run`: sets up the event loop and the signals, and runs the daemon."""

import asyncio
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from readerd.cli.options import config_option
from readerd.errors import ConfigError, ReaderdError, UsageError

if TYPE_CHECKING:
    from readerd.service.daemon import Daemon

_THREAD_EXIT_TIMEOUT = 0.5
# Leaves time for the last log line, so that a stop takes under 2 s.
_STOP_TIMEOUT = 1.6
_CPU_SAMPLE_SECONDS, _MAX_CPU_SAMPLES = 0.1, 100


@click.command("run")
@config_option
@click.option("--print", "print_events", is_flag=True, help="Write each event to stdout as JSON.")
@click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    default="info",
    show_default=True,
    help="The least that is logged.",
)
@click.option(
    "--log-format",
    type=click.Choice(["text", "json"], case_sensitive=False),
    default="text",
    show_default=True,
    help="The form of the log on stderr.",
)
def command(config_path: Path, print_events: bool, log_level: str, log_format: str) -> None:
    """Run the daemon.

    SIGHUP reloads the configuration. SIGTERM and SIGINT stop it.
    """
    # Handle signals until the daemon does, because importing it takes seconds on a small board.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))

    from readerd.log import get_logger
    from readerd.service.daemon import Daemon
    from readerd.service.logs import configure_logs, flush_logs, is_journald

    configure_logs(log_level, as_json=log_format == "json")
    try:
        with asyncio.Runner(loop_factory=_new_event_loop) as runner:
            runner.run(_run(Daemon(config_path), print_events))
    except ReaderdError as error:
        if log_format == "text" and not is_journald():
            raise
        for line in str(error).splitlines():
            get_logger().error("cannot run", cause=line)
        sys.exit(2 if isinstance(error, ConfigError | UsageError) else 1)
    finally:
        flush_logs()


def _new_event_loop() -> asyncio.AbstractEventLoop:
    """Returns uvloop's loop if it is installed, because it needs less CPU for each frame."""
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()


async def _run(daemon: "Daemon", print_events: bool) -> None:
    loop = asyncio.get_running_loop()

    def stop() -> None:
        daemon.stop()
        _call_later_in_thread(_STOP_TIMEOUT + daemon.switch_off_time, _force_exit)

    actions = {signal.SIGTERM: stop, signal.SIGINT: stop, signal.SIGHUP: daemon.reload}
    for number, action in actions.items():
        loop.add_signal_handler(number, action)
    await daemon.run(print_events=print_events)
    for number in actions:
        loop.remove_signal_handler(number)
        signal.signal(number, signal.SIG_IGN)
    # Everything is stored and closed. Exit even if a thread hangs, for example in a name lookup.
    _call_later_in_thread(_THREAD_EXIT_TIMEOUT, lambda: os._exit(0))


def _force_exit() -> None:
    """Ends a stop that takes too long. The journal survives a sudden exit.

    Each part of the daemon has its own timeout for closing, but these can add up.
    """
    from readerd.log import get_logger
    from readerd.service.logs import flush_logs

    # Wait while the process uses CPU: a slow machine may still be storing and printing departures.
    for _ in range(_MAX_CPU_SAMPLES):
        before = time.process_time()
        time.sleep(_CPU_SAMPLE_SECONDS)
        if time.process_time() - before < _CPU_SAMPLE_SECONDS / 20:
            break
    get_logger().warning("not everything closed in time; leaving now")
    flush_logs()
    os._exit(0)


def _call_later_in_thread(seconds: float, action: Callable[[], object]) -> None:
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()
