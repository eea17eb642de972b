"""Runs the configured switches, and passes their readers' events to them."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import anyio

from readerd.api.queries import Filter
from readerd.config.model import Config
from readerd.config.switches import SwitchSettings, reader_errors
from readerd.core.engine import Engine
from readerd.core.journal import JournalSubscription
from readerd.errors import ConfigError, JournalError, UsageError
from readerd.events import GapEvent, TagEvent
from readerd.service.switches.modbus_relay import ModbusRelay
from readerd.service.switches.relay import MqttRelay, ReaderRelay, Relay
from readerd.service.switches.switch import Switch

_EVENTS = Filter(kinds=frozenset({"arrived", "departed", "online"}))


@asynccontextmanager
async def serve(engine: Engine) -> AsyncIterator[None]:
    """Runs the switches for the length of the block. Turns them off at its start and its end.

    Enter it after the MQTT output and before the readers start. Leave it before either stops.
    """
    async with AsyncExitStack() as stack:
        by_reader = defaultdict[str, list[Switch]](list)
        locks = defaultdict[object, asyncio.Lock](asyncio.Lock)
        for name, settings in engine.config.switches.items():
            relay = await _open_relay(engine, settings, stack, locks)
            by_reader[settings.reader].append(Switch(name, settings, relay, engine.journal))
        switches = [switch for group in by_reader.values() for switch in group]
        for switch in switches:
            stack.enter_context(engine.outputs.register(switch))
        engine.answered_by_switches = frozenset(by_reader)
        live = await stack.enter_async_context(engine.journal.subscribe(_EVENTS))
        work = [_follow(engine, live, dict(by_reader)), *(_run(engine, one) for one in switches)]
        tasks = [asyncio.create_task(one, name="readerd:switches") for one in work]
        try:
            yield
        finally:
            with anyio.CancelScope(shield=True):
                try:
                    await asyncio.gather(*(switch.stop() for switch in switches))
                finally:
                    for task in tasks:
                        task.cancel()
                await asyncio.wait(tasks)


async def prepare_reload(engine: Engine, new: Config) -> None:
    """Turns off the relays of readers that will restart, which may then be out of reach.

    Switches change only at a restart. Raises ConfigError if the new readers do not suit them.
    """
    old = engine.config
    conflicts = [
        f"the running switch {name!r} changes only at a restart, and {cause}"
        for name, settings in old.switches.items()
        for _, cause in reader_errors(settings, new.readers)
    ]
    if conflicts:
        raise ConfigError("\n".join(conflicts))
    switches: list[Switch] = [
        engine.outputs.find("switch", name)
        for name, one in old.switches.items()
        if one.output is not None and new.readers[one.reader] != old.readers[one.reader]
    ]
    await asyncio.gather(*(switch.turn_off("reload") for switch in switches))


async def _open_relay(
    engine: Engine,
    settings: SwitchSettings,
    stack: AsyncExitStack,
    locks: defaultdict[object, asyncio.Lock],
) -> Relay:
    if settings.http:
        from readerd.service.http_client import HttpClient
        from readerd.service.switches.http_relay import HttpRelay

        client = await stack.enter_async_context(HttpClient(ca_file=settings.http.ca_file))
        return HttpRelay(client, settings.http)
    if settings.mqtt:
        return MqttRelay(engine.outputs.find("mqtt", "mqtt"), settings.mqtt)
    if modbus := settings.modbus:
        return ModbusRelay(modbus, locks[modbus.port, modbus.unit])
    assert settings.output is not None
    return ReaderRelay(engine, settings.reader, settings.output, settings.pulse)


async def _run(engine: Engine, switch: Switch) -> None:
    await engine.readers_started.wait()
    await switch.run()


async def _follow(
    engine: Engine, live: JournalSubscription, by_reader: dict[str, list[Switch]]
) -> None:
    """Follows the journal, so that an arrival is stored before its door opens.

    While the disk is full or stalled, the journal delivers events without storing them.
    """
    with suppress(JournalError):
        await _pass_on(engine, live, by_reader)
        return
    # Continue with live events: the subscription fell behind, and the missed ones cannot be read.
    while True:
        async with engine.journal.subscribe(_EVENTS) as live:
            _compare_tags(engine, by_reader)
            with suppress(JournalError):
                await _pass_on(engine, live, by_reader)
                return


async def _pass_on(
    engine: Engine, live: JournalSubscription, by_reader: dict[str, list[Switch]]
) -> None:
    async for event in live:
        if isinstance(event, GapEvent):
            _compare_tags(engine, by_reader)
            continue
        switches = by_reader.get(event.reader, [])
        for switch in switches:
            if isinstance(event, TagEvent):
                switch.follow(event, live.age)
            else:
                switch.retry_now()
        if switches and isinstance(event, TagEvent) and event.fresh:
            # The switches were woken first, so a relay of the reader goes ahead of its lights.
            opens = event.access == "granted" and all(switch.is_wanted for switch in switches)
            engine.answer(event.reader, "ok" if opens else "refused")


def _compare_tags(engine: Engine, by_reader: dict[str, list[Switch]]) -> None:
    """Makes up for missed departures, which would leave a switch on."""
    for reader, switches in by_reader.items():
        uids: list[str] = []
        with suppress(UsageError):  # the reader is not running
            uids = [tag.uid for tag in engine.reader_status(reader).tags]
        for switch in switches:
            switch.keep_only(uids)
