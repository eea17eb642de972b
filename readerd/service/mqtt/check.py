"""Tests whether the daemon could use the broker, for `readerd doctor`."""

import secrets

from readerd.config.mqtt import MqttSettings
from readerd.service.mqtt.connection import BrokerError, RefusedError, connected


async def check_broker(
    settings: MqttSettings, node: str = "check", *, daemon_stopped: bool = False
) -> str | None:
    """Logs in as the daemon of `node` would. Returns why that fails, or None.

    A broker disconnects a client when another one uses its client id. So the check adds a suffix
    to the daemon's id, and tries the exact id only if that is refused and `daemon_stopped` is set.
    """
    exact_id = settings.client_id_for(node)
    suffixed_id = f"{exact_id}-{secrets.token_hex(2)}"
    # Retained like the daemon's will. It is empty, so it can leave nothing behind.
    will = (f"{settings.prefix}/{node}/check", "")
    for client_id in (suffixed_id, exact_id) if daemon_stopped else (suffixed_id,):
        error = await _try_login(settings, client_id, will)
        if not isinstance(error, RefusedError):
            break
        if await _try_login(settings, client_id, None) is None:
            return (
                "the broker refuses a retained last will; readerd needs retained messages "
                f"under {settings.prefix}/{node}/ (in Mosquitto, set retain_available true)"
            )
    return str(error) if error else None


async def _try_login(
    settings: MqttSettings, client_id: str, will: tuple[str, str] | None
) -> BrokerError | None:
    try:
        async with connected(settings, client_id, will) as connection:
            await connection.disconnect()
    except BrokerError as error:
        return error
    return None
