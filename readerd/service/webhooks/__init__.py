"""Webhooks: subscriptions that are delivered by POST."""

from readerd.service.webhooks.output import serve

__all__ = ["serve"]
