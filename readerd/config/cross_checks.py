"""Checks of settings that refer to other sections of the configuration."""

from collections.abc import Iterator

from readerd.config.error_report import Place
from readerd.config.model import Config
from readerd.config.switches import switch_errors
from readerd.drivers.arrival_settings import ReadRange
from readerd.drivers.base import Driver
from readerd.drivers.registry import load_family
from readerd.drivers.settings import ReaderSettings
from readerd.errors import UnsupportedError
from readerd.extras import require_extra
from readerd.values import suggestion

_AES_KEY_SIZE = 16


def cross_errors(config: Config) -> Iterator[tuple[Place, str]]:
    """Yields the place and cause of each error, in a configuration whose sections are valid."""
    for name, reader in config.readers.items():
        for setting, cause in _card_step_errors(config, reader):
            yield ("readers", name, *setting), cause
    own_topics = f"{config.mqtt.prefix}/{config.node}/" if config.mqtt else None
    yield from switch_errors(config.switches, config.readers, own_topics)
    for name, webhook in config.webhooks.items():
        # With a misspelt reader, a webhook would silently get nothing.
        for wanted in sorted(set(webhook.readers or ()) - config.readers.keys()):
            cause = f"there is no reader {wanted!r}; {suggestion(wanted, config.readers)}"
            yield ("webhooks", name, "readers"), cause


def _card_step_errors(config: Config, reader: ReaderSettings) -> Iterator[tuple[Place, str]]:
    for setting, step in (("read", reader.read), ("verify", reader.verify)):
        if step is None:
            continue
        if reader.listen_only:
            yield (setting,), "needs to ask the card, and the reader is listen_only"
        elif load_family(reader.driver).select is Driver.select:
            yield (setting,), f"needs card access, which the driver {reader.driver!r} does not have"
        try:
            if not isinstance(step, ReadRange):
                require_extra("ndef" if step == "ndef" else "crypto")
        except UnsupportedError as error:
            yield (setting,), str(error)
        if isinstance(step, str) or step.key is None:
            continue
        # The value is not repeated: it may be a key that was written in place of its name.
        if step.key not in config.keys:
            yield (
                (setting, "key"),
                f"expected a name from 'keys': {', '.join(config.keys) or 'none'}",
            )
        elif setting == "verify" and len(config.keys[step.key]) != _AES_KEY_SIZE:
            yield (setting, "key"), f"DESFire takes an AES key of {_AES_KEY_SIZE} bytes"
