"""One simulated reader of each family, with tags coming and going."""

import asyncio
import inspect
import random
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager

from readerd import testing
from readerd.errors import UsageError
from readerd.testing.simulator import Simulator
from readerd.values import suggestion

_CARDS_EACH = 4
# Ranges in seconds. The first tag stays long enough for a daemon that is still starting, and
# a pause outlasts the default `hold`, so that each tag departs before the next comes.
_FIRST_PAUSE = (0.2, 0.8)
_FIRST_STAY = (2.5, 4.0)
_PAUSE = (1.5, 5.0)
_STAY = (0.8, 3.0)


def simulator_classes() -> dict[str, type[Simulator]]:
    """Returns the built-in simulator classes, by family name."""
    exported = (getattr(testing, name) for name in testing.__all__)
    classes = {
        kind.driver: kind
        for kind in exported
        if inspect.isclass(kind) and issubclass(kind, Simulator) and hasattr(kind, "driver")
    }
    return dict(sorted(classes.items()))


@asynccontextmanager
async def demo_readers(
    families: Iterable[str] = (), start: asyncio.Event | None = None
) -> AsyncIterator[dict[str, Simulator]]:
    """Runs a simulator of each of these families, or of all, and yields them by family.

    Each gets its first tag within a second, counted from `start` if that is given. An unknown
    family raises UsageError.
    """
    classes = simulator_classes()
    names = list(dict.fromkeys(name.lower() for name in families)) or list(classes)
    for name in names:
        if name not in classes:
            raise UsageError(f"there is no simulator for {name!r}; {suggestion(name, classes)}")
    async with AsyncExitStack() as stack:
        simulators = {name: await stack.enter_async_context(classes[name]()) for name in names}
        for simulator in simulators.values():
            stack.callback(asyncio.create_task(_move_cards(simulator, start)).cancel)
        yield simulators


async def _move_cards(simulator: Simulator, start: asyncio.Event | None) -> None:
    if start:
        await start.wait()
    rng = random.Random(simulator.driver)
    cards = [simulator.sample_card(number) for number in range(_CARDS_EACH)]
    card, pause, stay = cards[0], _FIRST_PAUSE, _FIRST_STAY
    while True:
        await asyncio.sleep(rng.uniform(*pause))
        simulator.place(card)
        await asyncio.sleep(rng.uniform(*stay))
        simulator.remove(card)
        card, pause, stay = rng.choice(cards), _PAUSE, _STAY
