"""A relay that is switched by HTTP requests. It needs the extra `http`."""

from readerd.config.switches import HttpRelaySettings
from readerd.errors import LinkError
from readerd.service.http_client import HttpClient
from readerd.service.switches.rules import ON_TIMEOUT


class HttpRelay:
    """Sends each request on a new connection, so that none waits in a dead one."""

    def __init__(self, client: HttpClient, settings: HttpRelaySettings) -> None:
        self.address = str(settings.on_url)
        self._client = client
        self._settings = settings

    async def set(self, on: bool) -> None:
        settings = self._settings
        body = settings.on_body if on else settings.off_body
        reply = await self._client.request(
            settings.method,
            settings.on_url if on else settings.off_url,
            timeout=ON_TIMEOUT,
            headers=settings.headers,
            body=body.get_secret_value().encode() if body else None,
        )
        if not reply.ok:
            raise LinkError(str(reply))
