"""Runs the checks side by side, and reports all that fail."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from readerd.errors import UsageError
from readerd.testing.conformance.checks import CHECKS
from readerd.testing.conformance.trial import Trial
from readerd.testing.simulator import Simulator
from readerd.values import suggestion


async def check_conformance(
    make_simulator: Callable[[], Simulator],
    *,
    settings: Mapping[str, Any] | None = None,
    checks: Iterable[str] | None = None,
    patience: float = 30,
) -> None:
    """Checks the simulator's driver. Raises AssertionError, with a line for each failed check.

    The driver has to be installed. `settings` are added to the simulator's own, `checks` names
    those to run if not all, and `patience` is the timeout for each expected event, in seconds.
    An unknown name in `checks` raises UsageError.
    """
    names = list(CHECKS if checks is None else checks)
    for name in names:
        if name not in CHECKS:
            raise UsageError(f"there is no check {name!r}; {suggestion(name, CHECKS)}")

    async def run(name: str) -> None:
        async with make_simulator() as simulator:
            await CHECKS[name](Trial(simulator, settings or {}, patience))

    with _uncaught_errors() as failures:
        # The check that blocks the event loop runs last and alone, so that it disturbs no other.
        together = [name for name in names if name != "stalled_host"]
        alone = [name for name in names if name == "stalled_host"]
        for group in (together, alone):
            results = await asyncio.gather(*map(run, group), return_exceptions=True)
            failures |= {name: error for name, error in zip(group, results, strict=True) if error}
    if failures:
        lines = (
            f"{name}: {error if isinstance(error, AssertionError) else repr(error)}"
            for name, error in failures.items()
        )
        raise AssertionError("\n".join(lines)) from next(iter(failures.values()))


@contextmanager
def _uncaught_errors() -> Iterator[dict[str, BaseException]]:
    """Collects exceptions from a codec or `on_report`, which reach the event loop, not a check."""
    loop, errors = asyncio.get_running_loop(), dict[str, BaseException]()
    outer = loop.get_exception_handler()

    def collect(_: object, context: dict[str, Any]) -> None:
        errors.setdefault("uncaught", context.get("exception") or RuntimeError(context["message"]))

    loop.set_exception_handler(collect)
    try:
        yield errors
    finally:
        loop.set_exception_handler(outer)
