"""Calling one publisher: its rate limit, time-outs and retries, with credentials kept out of every message."""

import json
import os
import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
import pandas as pd

from domain.errors import FleetbidError
from domain.settings.sources import FetchSettings
from warehouse.fetch.clock import Clock
from warehouse.fetch.secrets import Secrets

MAX_REPLY_BYTES = 256 * 2**20
RATE_WINDOW_SECONDS = 61.0  # a second over the minute, since the server's clock is not ours
FIRST_BACKOFF_SECONDS = 2.0
PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)

Query = Mapping[str, str | int | float]


class FetchError(FleetbidError):
    """A feed could not be fetched. The other feeds go on."""


class DeniedError(FetchError):
    """The credentials are missing or were refused, so the source's other feeds would fail too."""


class _PassingError(Exception):
    """A failure that another attempt may not meet."""

    def __init__(self, reason: str, wait_seconds: float = 0) -> None:
        super().__init__(reason)
        self.wait_seconds = wait_seconds


@dataclass(frozen=True)
class Reply:
    content: bytes
    document: Any
    next_link: str | None = None  # from the Link header


class Client:
    """One source's calls. No call begins, and no wait ends, after `until`."""

    def __init__(
        self,
        http: httpx.Client,
        settings: FetchSettings,
        calls_per_minute: int,
        clock: Clock,
        on_wait: Callable[[str], None],
    ) -> None:
        self.clock = clock
        self.until = clock.now() + pd.Timedelta(minutes=settings.max_minutes)
        self._http = http
        self._settings = settings
        self._on_wait = on_wait
        self._recent_calls: deque[pd.Timestamp] = deque(maxlen=calls_per_minute)
        self._quiet_until = clock.now()
        self._secrets = Secrets()

    def credentials(self, *variables: str) -> list[str]:
        """The values of environment variables, which no message will show."""
        if missing := [name for name in variables if not os.environ.get(name, "").strip()]:
            raise DeniedError(f"set {' and '.join(missing)} in the environment")
        return [self.secret(os.environ[name].strip("\r\n")) for name in variables]

    def secret(self, value: str) -> str:
        self._secrets.add(value)
        return value

    def get(self, url: str, query: Query, holds: str, headers: Mapping[str, str] | None = None) -> Reply:
        """A JSON reply that has the key `holds`."""
        headers = {name: value.strip() for name, value in (headers or {}).items()}
        if not all(value.isascii() and value.isprintable() for value in headers.values()):
            raise DeniedError("a key or token holds a character that cannot be sent; copy it again")
        reply = self._call(self._http.build_request("GET", url, params=query, headers=headers), holds)
        # Replies are kept, and some repeat the request.
        document = self._secrets.out_of_data(reply.document)
        return reply if document is reply.document else Reply(json.dumps(document).encode(), document, reply.next_link)

    def post(self, url: str, form: Mapping[str, str], holds: str) -> Reply:
        return self._call(self._http.build_request("POST", url, data=form), holds)

    def _call(self, request: httpx.Request, holds: str) -> Reply:
        failure = ""
        for attempt in range(self._settings.retries + 1):
            self._wait_for_turn(failure)
            try:
                return self._attempt(request, holds)
            except _PassingError as error:
                failure = str(error)
                wait_seconds = max(error.wait_seconds, min(FIRST_BACKOFF_SECONDS * 2**attempt, RATE_WINDOW_SECONDS))
                self._quiet_until = self.clock.now() + pd.Timedelta(seconds=wait_seconds)
            finally:
                self._recent_calls.append(self.clock.now())
        raise FetchError(f"{failure} (tried {self._settings.retries + 1} times)" if self._settings.retries else failure)

    def _wait_for_turn(self, failure: str) -> None:
        now = self.clock.now()
        turn = max(now, self._quiet_until)
        if len(self._recent_calls) == self._recent_calls.maxlen:
            turn = max(turn, self._recent_calls[0] + pd.Timedelta(seconds=RATE_WINDOW_SECONDS))
        if turn >= self.until:
            raise FetchError(f"{failure}{', and ' * bool(failure)}time ran out; the next fetch goes on from here")
        if seconds := (turn - now).total_seconds():
            self._on_wait(f"{failure or 'keeping to the rate limit'}; waiting {seconds:.0f} s")
            self.clock.sleep(seconds)

    def _attempt(self, request: httpx.Request, holds: str) -> Reply:
        seconds = min(self._settings.timeout_seconds, max((self.until - self.clock.now()).total_seconds(), 1))
        request.extensions["timeout"] = httpx.Timeout(seconds).as_dict()
        try:
            response = self._http.send(request, stream=True)
            try:
                content = self._body(response)
            finally:
                response.close()
        except httpx.TimeoutException:
            raise _PassingError(f"{request.url.host} did not answer within {seconds:g} s") from None
        except httpx.HTTPError as error:
            raise _PassingError(f"the call to {request.url.host} failed: {self.excerpt(str(error))}") from None
        self._require_success(response, content)
        try:
            document = json.loads(content)
        except (ValueError, RecursionError):
            raise _PassingError("the reply is not complete JSON" if content else "the reply is empty") from None
        if not isinstance(document, dict) or holds not in document:
            raise FetchError(f"the reply has no {holds!r}: {self.excerpt(content)}")
        return Reply(content, document, response.links.get("next", {}).get("url"))

    def _body(self, response: httpx.Response) -> bytes:
        content = bytearray()
        for chunk in response.iter_bytes():
            content += chunk
            if len(content) > MAX_REPLY_BYTES:
                raise FetchError(f"the reply is larger than {MAX_REPLY_BYTES // 2**20} MB")
            if self.clock.now() > self.until:
                raise FetchError("time ran out in the middle of a reply")
        return bytes(content)

    def _require_success(self, response: httpx.Response, content: bytes) -> None:
        if response.is_success:
            return
        phrase = httpx.codes.get_reason_phrase(response.status_code)  # the server's own could say anything
        status = f"{response.url.host} answered {response.status_code} {phrase}".rstrip()
        if response.status_code in PASSING_STATUSES:
            unstated = RATE_WINDOW_SECONDS if response.status_code == 429 else 0
            raise _PassingError(status, self._retry_after(response.headers.get("Retry-After", ""), unstated))
        if response.is_redirect:  # following it could hand the credentials to another host
            raise FetchError(f"{status}; if the service has moved, change its address under [fetch]")
        kind = DeniedError if response.status_code in (401, 403) else FetchError
        raise kind(f"{status}: {self.excerpt(content)}" if content.strip() else status)

    def _retry_after(self, header: str, unstated: float) -> float:
        """Retry-After is a number of seconds or a date."""
        if re.fullmatch(r"\d{1,8}(\.\d+)?", header):
            return float(header)
        try:
            return float(parsedate_to_datetime(header).timestamp() - self.clock.now().timestamp())
        except ValueError:
            return unstated

    def excerpt(self, said: bytes | str) -> str:
        """A server's own words, fit for a message."""
        text = self._secrets.out_of_message(said if isinstance(said, str) else said.decode(errors="replace"))
        return "".join(filter(str.isprintable, " ".join(text.split())))[:240]


def next_query(link: str, asked: list[Query]) -> Query:
    """The query of a link to the next page. Its host is left aside, so credentials go only where the settings say."""
    query = dict(httpx.URL(link).params)
    if query in asked or not query:
        raise FetchError("the link to the next page leads back to an earlier one")
    asked.append(query)
    return query
