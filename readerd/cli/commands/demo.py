import asyncio
import signal
import socket
import tempfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

import click

from readerd.api.hub import Subscription
from readerd.api.queries import Filter
from readerd.cli.event_lines import event_line, heading, reader_titles
from readerd.cli.options import json_option
from readerd.cli.terminal import json_line, say
from readerd.config.http import HttpSettings
from readerd.config.load import load_config
from readerd.core.engine import Engine
from readerd.extras import has_extra
from readerd.service.daemon import serving
from readerd.service.logs import configure_logs
from readerd.testing.demo_readers import demo_readers
from readerd.testing.demo_site import demo_site


@click.command("demo")
@json_option
@click.option("--seconds", type=click.FloatRange(0, 1e9), metavar="N", help="Stop after this long.")
def command(as_json: bool, seconds: float | None) -> None:
    """Run the real daemon on simulated readers of every family, with names and a door."""
    configure_logs("warning")
    with tempfile.TemporaryDirectory(prefix="readerd-demo-") as folder:
        asyncio.run(_demo(folder, as_json, seconds))


async def _demo(folder: str, as_json: bool, seconds: float | None) -> None:
    online, stop = asyncio.Event(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    config: dict[str, Any] = {
        "node": "demo",
        "socket": f"{folder}/readerd.sock",
        "journal": {"path": f"{folder}/events.db"},
    }
    if has_extra("http"):
        config["http"] = {"listen": _dashboard_port()}
    # The subscription outlasts the daemon, so that the last departures are shown too.
    async with demo_readers(start=online) as simulators, AsyncExitStack() as subscription:
        config |= demo_site(simulators, Path(folder))
        async with serving(load_config(config)) as engine:
            events = await subscription.enter_async_context(engine.subscribe(Filter(since="0")))
            titles = reader_titles((await engine.status()).readers)
            _introduce(engine)
            showing = asyncio.create_task(_show(events, titles, as_json))
            showing.add_done_callback(lambda _: stop.set())
            # A tag that was read before its reader is online is not fresh, and opens no door.
            await asyncio.gather(*map(engine.wait_started, simulators))
            online.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), seconds)
        await showing


def _dashboard_port() -> int:
    """Returns the default port if it is free, or else 0 for any free port."""
    try:
        with socket.create_server(HttpSettings().address):
            return HttpSettings().address[1]
    except OSError:
        return 0


def _introduce(engine: Engine) -> None:
    say("The real daemon, on simulated readers. Ctrl-C ends it.")
    http = engine.outputs.status("http")
    say(f"Dashboard: {http.address if http else 'needs the extra readerd[http]'}")
    say(f"Try in another terminal: readerd status --socket {engine.config.socket}")
    say(f"                     or: readerd pulse lock --socket {engine.config.socket}")


async def _show(events: Subscription, titles: dict[str, str], as_json: bool) -> None:
    width = max(map(len, titles.values()))
    if not as_json:
        click.secho(f"\n{heading(width)}", bold=True)
    async for event in events:
        if as_json:
            click.echo(json_line(event))
        else:
            click.echo(event_line(event, reader_width=width, titles=titles))
