import asyncio
from collections.abc import Mapping
from pathlib import Path

import anyio
import click
import yaml

from readerd.captures.format import parse_capture, read_file
from readerd.cli.signals import until_signal
from readerd.cli.terminal import say
from readerd.diagnosis.machine import Machine
from readerd.errors import UsageError
from readerd.testing.demo_readers import demo_readers
from readerd.testing.player import Player

# How often to check whether the port is open. Playing starts this long after that, because opening
# a port discards its earlier input.
_POLL_INTERVAL = 0.3


@click.command("simulate")
@click.argument("families", nargs=-1, metavar="[FAMILY]...")
@click.option("--play", type=Path, metavar="CAPTURE", help="Play this capture instead.")
def command(families: tuple[str, ...], play: Path | None) -> None:
    """Run simulated readers, with tags coming and going, until Ctrl-C.

    It prints a configuration for them: save that, and give it to `readerd run`. With no FAMILY,
    there is one reader of each.
    """
    if play and families:
        raise UsageError("a capture names its own family: give FAMILY or --play, not both")
    asyncio.run(until_signal(_play(play) if play else _show(families)))


async def _show(families: tuple[str, ...]) -> None:
    async with demo_readers(families) as simulators:
        _announce({name: simulator.settings() for name, simulator in simulators.items()})
        await anyio.sleep_forever()


async def _play(path: Path) -> None:
    capture = parse_capture(read_file(path), str(path))
    async with Player(capture) as player:
        _announce({capture.driver: player.settings()})
        is_open = False
        while not is_open:
            is_open = bool(await anyio.to_thread.run_sync(Machine().processes.holding, player.port))
            await asyncio.sleep(_POLL_INTERVAL)
        await player.play()
        say("The capture has been played.")
        await anyio.sleep_forever()


def _announce(readers: Mapping[str, object]) -> None:
    click.echo(yaml.safe_dump({"readers": readers}, sort_keys=False), nl=False)
    say("Save this configuration, and start: readerd run -c FILE --print")
    say("Ctrl-C ends the simulation.")
