"""The checks. Each gets a simulator of its own, and raises AssertionError."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from random import Random

from readerd.errors import ConfigError, NoCardError, UnsupportedError
from readerd.testing.conformance.trial import Trial, require
from readerd.testing.simulator import StreamSimulator

# A tag that has to stay must not time out just because the machine is busy.
_LONG_HOLD = "1h"
_HOLD, _LONGER_THAN_HOLD = "1s", 1.6
_STALL = 0.7  # longer than the default hold
_MODEM_CHATTER = b"AT\r\n\r\nOK\r\nAT+GCAP\r\n\x00\xff~\x00x\xf0~"


async def presence(trial: Trial) -> None:
    """Each presentation is one fresh arrival, and then one departure."""
    async with trial.running():
        for number in (0, 1, 0):
            arrival, departure = await trial.arrive(number), await trial.depart()
            require(arrival.reason is None, f"a fresh arrival has the reason {arrival.reason}")
            require(
                departure.reason in ("reported", "timeout", "untracked"),
                f"a tag that was taken away departed with the reason {departure.reason}",
            )
    require(len(trial.arrivals) == 3, f"3 presentations gave {len(trial.arrivals)} arrivals")


async def resting(trial: Trial) -> None:
    """A tag that stays arrives once, and departs only when the hub stops."""
    async with trial.running(hold=_HOLD):
        await trial.arrive(0)
        await trial.within(_LONGER_THAN_HOLD, lambda: len(trial.arrivals) > 1)
    _require_one_stay(trial, "shutdown")


async def split_frames(trial: Trial) -> None:
    """Tags arrive and depart when each frame comes in pieces."""
    trial.simulator.split_frames()
    async with trial.running():
        for number in (0, 1):
            await trial.arrive(number)
            await trial.depart()


async def noise(trial: Trial) -> None:
    """Noise causes no arrival, and the next real tag is reported."""
    random = Random(0)
    bursts = [random.randbytes(size) for size in (1, 2, 3, 5, 8, 40, 300, 2000)]
    async with trial.running():
        for burst in (_MODEM_CHATTER, *bursts, bytes(500), b"\xff" * 500, b"7" * 2000):
            trial.simulator.make_noise(burst)
            await asyncio.sleep(0.06)
        await trial.reports_again("noise")


async def unplugging(trial: Trial) -> None:
    """A resting tag departs with the reader, and does not come back as a fresh one."""
    async with trial.running(hold=_LONG_HOLD):
        await trial.arrive(0)
        await trial.simulator.unplug()
        await trial.until_offline()
        _require_one_stay(trial, "reader_lost")
        await trial.simulator.plug()
        await trial.until_online()
        # A reader that announces a tag only once may not report it again.
        if await trial.within(_LONGER_THAN_HOLD, lambda: len(trial.arrivals) > 1):
            require(trial.arrivals[1].reason == "resumed", "a resting tag arrived as a fresh one")
        await trial.reports_again("plugging in")


async def missing_at_start(trial: Trial) -> None:
    """A reader that is plugged in late is offline until then."""
    await trial.simulator.unplug()
    async with trial.running(wait=False):
        await trial.until_offline()
        await trial.simulator.plug()
        await trial.until_online()
        await trial.arrive(0)


async def power_cut(trial: Trial) -> None:
    """Tags are reported again after a power cut made the reader forget its set-up."""
    async with trial.running():
        trial.simulator.power_off()
        await asyncio.sleep(0.2)
        trial.simulator.power_on()
        await trial.reports_again("a power cut")


async def hidden_tag(trial: Trial) -> None:
    """A resting tag that a short power cut hides does not come back as a fresh one."""
    requests: list[bytes] = []
    trial.simulator.on_request = requests.append
    async with trial.running(hold=_HOLD):
        await trial.arrive(0)
        await trial.within(_LONGER_THAN_HOLD / 4, lambda: trial.departures)
        if trial.departures or not requests:
            return  # a reader that tracks no tags, or cannot be asked, gives no evidence
        trial.simulator.power_off()
        await asyncio.sleep(_LONGER_THAN_HOLD)
        trial.simulator.power_on()
        await trial.within(_LONGER_THAN_HOLD, lambda: len(trial.arrivals) > 1)
        await trial.until(
            lambda: len(trial.arrivals) > len(trial.departures), "a resting tag did not come back"
        )
    reasons = {arrival.reason for arrival in trial.arrivals[1:]}
    require(reasons <= {"resumed"}, "a resting tag arrived as a fresh one")


async def stalled_host(trial: Trial) -> None:
    """A resting tag stays while the event loop is blocked: only listening time counts."""
    async with trial.running():
        await trial.arrive(0)
        for _ in range(2):
            time.sleep(_STALL)
            await asyncio.sleep(0.02)
        await trial.within(_STALL, lambda: len(trial.arrivals) > 1)
    _require_one_stay(trial, "shutdown")


async def transaction(trial: Trial) -> None:
    """Only the wanted card is selected, it does not arrive anew, and reporting goes on."""
    async with trial.running(hold=_LONG_HOLD) as reader:
        uid, other = (await trial.arrive(0)).uid, trial.simulator.sample_card(1).uid
        with suppress(UnsupportedError):
            async with reader.transaction(uid=uid):
                pass
            with suppress(NoCardError):
                async with reader.transaction(uid=other):
                    raise AssertionError(f"{other} was selected, and is not on the reader")
        await trial.within(0.5, lambda: len(trial.arrivals) > 1)
        _require_one_stay(trial, None)
        await trial.reports_again("a transaction")


async def listen_only(trial: Trial) -> None:
    """Nothing is written, unless the family refuses the setting altogether."""
    simulator, written = trial.simulator, bytearray()
    simulator.on_request = written.extend
    with suppress(ConfigError):
        async with trial.running(listen_only=True):
            trial.place(0)
            await trial.within(0.5, lambda: written)
    if isinstance(simulator, StreamSimulator):
        written = simulator.wire.received
    require(not written, f"it wrote {written[:32].hex(' ').upper()}")


def _require_one_stay(trial: Trial, expected: str | None) -> None:
    require(len(trial.arrivals) == 1, f"a resting tag arrived {len(trial.arrivals)} times")
    reason = trial.departures[0].reason if trial.departures else None
    require(reason in (expected, "untracked"), f"a resting tag departed with the reason {reason}")


CHECKS: dict[str, Callable[[Trial], Awaitable[None]]] = {
    check.__name__: check
    for check in (
        presence,
        resting,
        split_frames,
        noise,
        unplugging,
        missing_at_start,
        power_cut,
        hidden_tag,
        stalled_host,
        transaction,
        listen_only,
    )
}
