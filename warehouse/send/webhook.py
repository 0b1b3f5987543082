"""Telling someone that a run needs attention."""

import logging
import os
import time
from typing import Any

import httpx

from domain.errors import FleetbidError
from domain.settings.operations import WEBHOOK_VARIABLE, ServeSettings, http_url

ATTEMPTS = 3
TIMEOUT_SECONDS = 10.0
PAUSE_SECONDS = 2.0


def webhook_url(settings: ServeSettings) -> str | None:
    """The setting, or else the environment's."""
    try:
        return settings.webhook or http_url(os.environ.get(WEBHOOK_VARIABLE, "").strip()) or None
    except ValueError as error:
        raise FleetbidError(f"{WEBHOOK_VARIABLE}: {error}.") from None


def call_webhook(url: str, message: dict[str, Any]) -> None:
    """Post `message` as JSON. An error never names the URL, which usually holds a secret."""
    for attempt in range(ATTEMPTS):
        time.sleep(attempt * PAUSE_SECONDS)
        try:
            reply = _post_unlogged(url, message)
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            fault = f"could not be reached ({type(error).__name__})"
            continue
        if reply.is_success:
            return
        fault = f"answered {reply.status_code}"
        if not reply.is_server_error and reply.status_code != httpx.codes.TOO_MANY_REQUESTS:
            break
    raise FleetbidError(f"serve.webhook {fault}.")


def _post_unlogged(url: str, message: dict[str, Any]) -> httpx.Response:
    """httpx logs the URL of every request."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    log = logging.getLogger("httpx")
    log.addFilter(drop)
    try:
        return httpx.post(url, json=message, timeout=TIMEOUT_SECONDS)
    finally:
        log.removeFilter(drop)
