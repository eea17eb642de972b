"""The OSDP driver: set-up, polling, feedback and commands."""

from contextlib import nullcontext, suppress
from time import monotonic
from typing import cast

from readerd.command import Command, R
from readerd.drivers.base import Host, StreamDriver
from readerd.drivers.inspection import Decoder, Identity
from readerd.drivers.osdp import commands as cmd
from readerd.drivers.osdp.bus import bus_of
from readerd.drivers.osdp.codec import Frame, OsdpCodec, Reply, Request
from readerd.drivers.osdp.decoder import OsdpDecoder
from readerd.drivers.osdp.exchange import Exchange
from readerd.drivers.osdp.probe import OsdpProbe, identity_of
from readerd.drivers.osdp.secure_channel import DEFAULT_KEY
from readerd.drivers.osdp.session import SessionLostError
from readerd.drivers.osdp.settings import FACTORY_BAUD, OsdpSettings
from readerd.drivers.osdp.sightings import Reports
from readerd.errors import GuardError, LinkError, ReaderError, ReaderTimeoutError, UnsupportedError
from readerd.events import Signal
from readerd.links.stream import StreamLink

MAX_SET_UP_POLLS = 16
# A silent address is tried this often at once, and then takes turns with the other silent ones.
_PROMPT_ATTEMPTS = 2
# Some readers stay silent after a restart until they get a new session or a plain poll. Both can
# lose a waiting card, so only every fourth attempt tries them, once the old session has expired.
_WAKE_EVERY = 4
SESSION_TIMEOUT = 8.0
_SIGNALS: dict[Signal, tuple[cmd.Led, cmd.Buzzer]] = {
    "ok": (cmd.Led(colour="green", time=1), cmd.Buzzer()),
    "refused": (cmd.Led(colour="red", time=1.2, blink=0.2), cmd.Buzzer(count=3, time=0.1)),
    "identify": (cmd.Led(colour="amber", time=3, blink=0.5), cmd.Buzzer(count=2, time=0.5)),
}


class OsdpDriver(StreamDriver[OsdpSettings, Frame]):
    """The controller's side of one address on an OSDP bus."""

    settings_class = OsdpSettings
    commands = cmd.COMMANDS
    probe = OsdpProbe()
    factory_baud = FACTORY_BAUD
    has_tamper_switch = True
    _info: cmd.Info

    def __init__(self, settings: OsdpSettings, host: Host) -> None:
        super().__init__(settings, host)
        self._reports = Reports(host)
        self._exchange = Exchange(settings.address, host.counters, self._on_reply)
        key = None if isinstance(settings.secure_key, str) else settings.secure_key
        self._key = key.get_secret_value() if key else None
        self._other_key: bytes | None = None
        """Set while it is unknown whether `install_key` took effect."""
        self._silent_attempts = 0
        if self._key == DEFAULT_KEY:
            host.log.warning("secure_key is the published default key", advice="run install_key")

    @classmethod
    def decoder(cls, settings: OsdpSettings | None) -> Decoder:
        return OsdpDecoder()

    def make_codec(self) -> OsdpCodec:
        return OsdpCodec()

    def attach(self, link: StreamLink[Frame]) -> None:
        super().attach(link)
        self._exchange.link, self._exchange.bus = link, bus_of(link)

    async def set_up(self) -> Identity:
        await self._connect()
        await self._read_status()
        self._info = await self._read_info()
        # Fetch what has waited, so that a card that is shown after `online` is known to be live.
        for _ in range(MAX_SET_UP_POLLS):
            if not await self._exchange.poll():
                break
        return identity_of(self._info)

    async def tend(self) -> float:
        if not await self._resume_session():
            await self.set_up()
        return self.settings.interval

    async def check_reporting(self) -> None:
        """Does nothing, because `tend` has just polled the reader."""

    async def execute(self, command: Command[R]) -> R:
        if isinstance(command, cmd.GetInfo):
            await self._restore_session()
            return cast(R, await self._read_info())
        if isinstance(command, cmd.InstallKey):
            return cast(R, await self._install_key(command))
        await self._act(cast(cmd.Action, command))
        return cast(R, None)

    async def signal(self, meaning: Signal) -> float | None:
        if not (self._info.leds or self._info.buzzers):
            return await super().signal(meaning)
        light, sound = _SIGNALS[meaning]
        if self._info.leds:
            await self._act(light)
        if self._info.buzzers:
            await self._act(sound)
        return None

    async def set_output(self, number: int, on: bool, seconds: float | None) -> None:
        timed = {"time": seconds} if on and seconds is not None else {}
        state = "on" if on else "off"
        await self._act(cmd.Output.checked({"number": number, "state": state, **timed}))

    def _on_reply(self, reply: Frame) -> None:
        self._reports.take(reply, self._exchange.drained_at)

    async def _connect(self) -> None:
        is_dead = self._silent_attempts >= _PROMPT_ATTEMPTS
        try:
            async with self._exchange.bus.retry() if is_dead else nullcontext():
                has_expired = monotonic() - self._exchange.answered_at > SESSION_TIMEOUT
                wakes = has_expired and (self._silent_attempts + 1) % _WAKE_EVERY == 0
                if not await self._resume_session(gives_up=wakes):
                    await self._open_session(may_poll=wakes)
        except ReaderTimeoutError:
            self._silent_attempts += 1
            raise
        self._silent_attempts = 0

    async def _resume_session(self, *, gives_up: bool = False) -> bool:
        """Polls in the last session, and returns whether that session is still valid.

        Silence raises ReaderTimeoutError. With `gives_up`, it counts as a lost session.
        """
        if self._exchange.is_open:
            with suppress(SessionLostError, *([ReaderTimeoutError] if gives_up else [])):
                await self._exchange.poll()
                return True
        return False

    async def _open_session(self, *, may_poll: bool = False) -> None:
        try:
            await self._exchange.open(self._key, may_poll=may_poll)
        except ReaderError:
            if self._other_key is None:
                raise
            self._key, self._other_key = self._other_key, self._key
            await self._exchange.open(self._key, may_poll=False)
        self._other_key = None

    async def _restore_session(self) -> None:
        """Opens a session for a command, if the last one has ended."""
        if not self._exchange.is_open:
            await self._open_session()
            # The reader may have restarted. Find out before a poll fetches a resting card.
            await self._read_status()

    async def _read_status(self) -> None:
        """Asks for the report of tampering and power failure, which a reader may refuse."""
        with suppress(UnsupportedError, ReaderError):
            await self._run(Request.LSTAT, b"", Reply.LSTATR, Reply.ACK)

    async def _run(self, code: Request, data: bytes, *expected: Reply) -> bytes:
        if not self._exchange.is_open:
            await self._open_session()
        return await self._exchange.run(code, data, *expected)

    async def _read_info(self) -> cmd.Info:
        identity = await self._run(Request.ID, b"\0", Reply.PDID)
        capabilities = await self._run(Request.CAP, b"\0", Reply.PDCAP)
        try:
            return cmd.parse_info(identity, capabilities)
        except ValueError as error:
            raise ReaderError(str(error)) from None

    async def _act(self, action: cmd.Action) -> None:
        if isinstance(action, cmd.Output) and action.number >= self._info.outputs:
            count = self._info.outputs
            raise UnsupportedError(f"no relay {action.number}: this reader has {count}, from 0 on")
        await self._restore_session()
        await self._run(action.CODE, action.encode(), Reply.ACK, Reply.OSTATR)

    async def _install_key(self, command: cmd.InstallKey) -> str:
        if self._key is None:
            raise GuardError("install_key: with 'secure_key: off', the key would be sent in plain")
        await self._restore_session()
        # Note the key before sending. If only the reply is lost, set-up must try it.
        self._other_key = command.key
        try:
            await self._exchange.run(Request.KEYSET, command.encode(), Reply.ACK)
        except (LinkError, SessionLostError) as error:
            cause = f"install_key: the reader may have either key now: {error}"
            raise type(error)(cause, outcome="unknown") from None
        self._key, self._other_key = command.key, None
        self._exchange.close()
        advice = "set secure_key to the new key for this reader in the configuration"
        self.host.log.warning("the reader's key was changed", advice=advice)
        return advice
