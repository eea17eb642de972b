"""The headers of Standard Webhooks (standardwebhooks.com). No I/O and no clock."""

import hmac
from base64 import b64encode


def webhook_headers(id: str, timestamp: int, body: bytes, key: bytes | None) -> dict[str, str]:
    """Returns the headers of one attempt. Without a key, there is no signature."""
    headers = {"webhook-id": id, "webhook-timestamp": str(timestamp)}
    if key:
        mac = hmac.digest(key, f"{id}.{timestamp}.".encode() + body, "sha256")
        headers["webhook-signature"] = f"v1,{b64encode(mac).decode()}"
    return headers
