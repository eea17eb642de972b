"""The driver for USB readers that type."""

from readerd.drivers.base import Driver, Host
from readerd.drivers.card_numbers import NumberFormat
from readerd.drivers.inspection import Decoder, Identity
from readerd.drivers.keyboard.codec import Dropped, KeyCodec, Typed
from readerd.drivers.keyboard.decoder import KeyboardDecoder
from readerd.drivers.keyboard.inspector import KeyboardInspector
from readerd.drivers.keyboard.link import KeyboardLink
from readerd.drivers.keyboard.settings import KeyboardSettings
from readerd.drivers.warn_once import WarnOnce


def _numbers(settings: KeyboardSettings | None) -> NumberFormat:
    return NumberFormat(settings.notation, settings.length) if settings else NumberFormat()


class KeyboardDriver(Driver[KeyboardSettings, KeyboardLink]):
    """Reports each typed card number as a tap, and counts all other text as bad frames."""

    settings_class = KeyboardSettings
    inspector = KeyboardInspector()

    def __init__(self, settings: KeyboardSettings, host: Host) -> None:
        super().__init__(settings, host)
        self._warnings = WarnOnce(host.log)

    @property
    def can_be_asked(self) -> bool:
        return False

    @classmethod
    def decoder(cls, settings: KeyboardSettings | None) -> Decoder:
        return KeyboardDecoder(_numbers(settings))

    async def open_link(self) -> KeyboardLink:
        port, pause = self.settings.port, self.settings.pause
        return await KeyboardLink.open(port, KeyCodec(_numbers(self.settings), pause), pause)

    def attach(self, link: KeyboardLink) -> None:
        super().attach(link)
        link.on_typed = self._on_typed

    async def set_up(self) -> Identity:
        return Identity(model=self.link.name)

    async def tend(self) -> float:
        return 3600  # there is nothing to ask, and the link notices unplugging

    def _on_typed(self, typed: Typed, age: float) -> None:
        if isinstance(typed, Dropped):
            self.host.counters.bad_frames += 1
            self._warnings.warn(typed.cause, "typed text was dropped", cause=typed.cause)
            return
        self.host.counters.frames += 1
        with self.host.delayed(max(age, self.host.delay)):
            self.host.glimpsed(typed.tag)
