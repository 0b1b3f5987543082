"""Telling someone that a run needs attention."""

import time
from typing import Any

import httpx

from domain.errors import FleetbidError

ATTEMPTS = 3
TIMEOUT_SECONDS = 10.0
PAUSE_SECONDS = 2.0


def call_webhook(url: str, message: dict[str, Any]) -> None:
    """Post `message` as JSON. An error never names the URL, which usually holds a secret."""
    for attempt in range(ATTEMPTS):
        time.sleep(attempt * PAUSE_SECONDS)
        try:
            reply = httpx.post(url, json=message, timeout=TIMEOUT_SECONDS)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            fault = f"could not be reached ({type(error).__name__})"
            continue
        if reply.is_success:
            return
        fault = f"answered {reply.status_code}"
        if not reply.is_server_error and reply.status_code != httpx.codes.TOO_MANY_REQUESTS:
            break
    raise FleetbidError(f"serve.webhook {fault}.")
