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

_STRAGGLERS = 0.5
# With the last log line, a stop takes under 2 s.
_STOP_DEADLINE = 1.6
_GLANCE, _GLANCES = 0.1, 100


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
    # Until the daemon takes over. Importing it takes seconds on a small board.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))

    from readerd.log import get_logger
    from readerd.service.daemon import Daemon
    from readerd.service.logs import configure_logs, flush_logs, is_journald

    configure_logs(log_level, as_json=log_format == "json")
    try:
        asyncio.run(_run(Daemon(config_path), print_events))
    except ReaderdError as error:
        if log_format == "text" and not is_journald():
            raise
        for line in str(error).splitlines():
            get_logger().error("cannot run", cause=line)
        sys.exit(2 if isinstance(error, ConfigError | UsageError) else 1)
    finally:
        flush_logs()


async def _run(daemon: "Daemon", print_events: bool) -> None:
    loop = asyncio.get_running_loop()

    def stop() -> None:
        daemon.stop()
        _in_a_while(_STOP_DEADLINE, _give_up)

    actions = {signal.SIGTERM: stop, signal.SIGINT: stop, signal.SIGHUP: daemon.reload}
    for number, action in actions.items():
        loop.add_signal_handler(number, action)
    await daemon.run(print_events=print_events)
    for number in actions:
        loop.remove_signal_handler(number)
        signal.signal(number, signal.SIG_IGN)
    # All is stored and closed, but Python would wait for a thread that hangs in a name look-up.
    _in_a_while(_STRAGGLERS, lambda: os._exit(0))


def _give_up() -> None:
    """Each part bounds its own wait, but they can add up. The journal is made for a sudden end."""
    from readerd.log import get_logger
    from readerd.service.logs import flush_logs

    # A slow machine that is still storing and printing departures may finish.
    for _ in range(_GLANCES):
        before = time.process_time()
        time.sleep(_GLANCE)
        if time.process_time() - before < _GLANCE / 20:
            break
    get_logger().warning("not everything closed in time; leaving now")
    flush_logs()
    os._exit(0)


def _in_a_while(seconds: float, action: Callable[[], object]) -> None:
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()
