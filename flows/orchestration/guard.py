"""Keeping web pages away from a server on loopback.

A page in the operator's browser can post to loopback without being allowed to read the answer, and can read it too
once its own host name resolves to loopback. The browser says where a request comes from, and which name it used.
"""

import json
from collections.abc import Awaitable, Callable, Collection, Mapping
from typing import Any

LOOPBACK_NAMES = ("127.0.0.1", "localhost")

Application = Callable[[Any, Any, Any], Awaitable[None]]


def refusal(method: str, headers: Mapping[str, str], allowed_hosts: Collection[str]) -> str:
    """Why a request is refused, if it is. Headers are in lower case. An allowed host is NAME or NAME:PORT."""
    host = headers.get("host", "")
    # Any port will do, since a tunnel has one of its own.
    if _name(host) not in (*LOOPBACK_NAMES, *map(_name, allowed_hosts)):
        return "This host name is not served. For a proxy, add it to serve.allowed_hosts."
    if "origin" in headers:
        is_own = headers["origin"].partition("://")[2] in (host, *allowed_hosts)
    else:
        follows_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
        is_own = follows_link or headers.get("sec-fetch-site", "none") in ("none", "same-origin")
    return "" if is_own else "Requests from other sites are refused. For a proxy, add it to serve.allowed_hosts."


def guarded(application: Application, allowed_hosts: Collection[str]) -> Application:
    """The ASGI application, for only those requests and WebSockets that are not refused."""

    async def guard(scope: Any, receive: Any, send: Any) -> None:
        headers = {name.decode("latin-1"): value.decode("latin-1").lower() for name, value in scope.get("headers", ())}
        reason = scope["type"] != "lifespan" and refusal(scope.get("method", ""), headers, allowed_hosts)
        if not reason:
            await application(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            kind = (b"content-type", b"application/json")
            await send({"type": "http.response.start", "status": 403, "headers": [kind]})
            await send({"type": "http.response.body", "body": json.dumps({"detail": reason}).encode()})

    return guard


def _name(host: str) -> str:
    name, _, port = host.rpartition(":")
    return name if name and port.isdecimal() else host
