"""Runs in Home Assistant. It writes all events to a file, and a token for the API once started."""

from datetime import timedelta
from pathlib import Path

from homeassistant.const import EVENT_HOMEASSISTANT_STARTED, MATCH_ALL
from homeassistant.core import callback
from homeassistant.helpers.json import json_bytes


async def async_setup(hass, config):
    folder = Path(hass.config.config_dir)
    events = await hass.async_add_executor_job((folder / "events").open, "ab", 0)

    @callback
    def record(event):
        events.write(json_bytes({"type": event.event_type, "data": event.data}) + b"\n")

    async def write_token(_):
        user = await hass.auth.async_create_system_user("probe", group_ids=["system-admin"])
        refresh = await hass.auth.async_create_refresh_token(
            user, access_token_expiration=timedelta(days=1)
        )
        token = hass.auth.async_create_access_token(refresh)
        await hass.async_add_executor_job((folder / "token").write_text, token)

    hass.bus.async_listen(MATCH_ALL, record)
    hass.bus.async_listen_once(EVENT_HOMEASSISTANT_STARTED, write_token)
    return True
