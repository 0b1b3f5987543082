"""A charge-point operator's OCPI endpoints for charge detail records (CDRs) and Sessions, asked by last update."""

import base64
import json
from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Any
from urllib.parse import urlsplit
from uuid import uuid4

import pandas as pd

from domain.settings.root import Settings
from domain.timegrid import DAY, HOUR, days_between
from warehouse.fetch.client import Client, FetchError, Query, next_query
from warehouse.fetch.feed import Days, Feed, Source, Stored
from warehouse.fetch.replies import answered

PAGE_ROWS = 1000  # the server may allow fewer
SUCCESS = range(1000, 2000)
HUB_ERRORS = range(4000, 5000)
OPEN_SESSIONS = "open sessions"
FIRST_SESSION_DAYS = 14  # a car that has been full for longer shows only once its session changes
CLOCK_MARGIN = HOUR  # the operator's clock is not ours, and its updates take time to show

# A reply may wait on disk, so cards, contracts and addresses are left out as it arrives.
KEPT = {
    *("country_code", "party_id", "id", "credit", "credit_reference_id", "last_updated"),
    *("start_date_time", "end_date_time", "stop_date_time", "total_energy", "total_time", "total_parking_time"),
    *("cdr_location", "evse_uid", "evse_id", "connector_id", "location", "evses", "uid", "connectors"),
    *("session_id", "status", "kwh", "location_id", "start_datetime", "end_datetime"),
}


class _Records(Feed):
    def wanted(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> set[date]:
        """A day without sessions looks like a gap, so go by the days that were asked for after they had ended."""
        zone = settings.market.timezone
        wanted = set(days_between(days.first, min(days.last, now.tz_convert(zone).date())))
        for asked, received_at in answered(stored.files, SOURCE.name, self.name):
            wanted -= set(days_between(asked.first, min(asked.last, received_at.tz_convert(zone).date() - DAY)))
        return wanted | super().wanted(stored, settings, days, now)


class _Sessions(Feed):
    def wanted(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> set[date]:
        """From the last answer on, so that no session's end is missed. A fetch of the past leaves them alone."""
        heard = (received_at for _, received_at in answered(stored.files, SOURCE.name, self.name))
        since = min(max(heard, default=now - FIRST_SESSION_DAYS * DAY), now) - CLOCK_MARGIN
        first, today = (instant.tz_convert(settings.market.timezone).date() for instant in (since, now))
        return set(days_between(first, today)) if days.last >= today else set()


def _records(url: str, client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    """All pages as one reply, so that days count as fetched only when they are whole."""
    (token,) = client.credentials("OCPI_TOKEN")
    if not settings.fetch.ocpi_plain_token:
        token = client.secret(base64.b64encode(token.strip().encode()).decode())
    start, end = days.instants(settings.market.timezone)
    span = {"date_from": f"{start:%Y-%m-%dT%H:%M:%SZ}", "date_to": f"{end:%Y-%m-%dT%H:%M:%SZ}"}
    query: Query = {**span, "limit": PAGE_ROWS}
    asked, records = [query], []
    while True:
        headers = {"Authorization": f"Token {token}", "X-Request-ID": str(uuid4()), "X-Correlation-ID": str(uuid4())}
        reply = client.get(url, query, "status_code", headers | _routing(settings))
        if int(status := reply.document["status_code"]) not in SUCCESS:
            message = client.excerpt(str(reply.document.get("status_message", "")))
            advice = "; a hub needs fetch.ocpi_from and fetch.ocpi_to" * (int(status) in HUB_ERRORS)
            raise FetchError(f"the operator answered with OCPI status {status} {message}".rstrip() + advice)
        page = reply.document.get("data") or []
        records += _impersonal(page)
        if not reply.next_link or not page:
            break
        query = next_query(reply.next_link, asked)
    yield json.dumps({**span, "data": records}).encode()


def _sessions(url: str, client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    """With the time of asking, so that an answer without news is recorded too."""
    for content in _records(url, client, settings, days):
        yield json.dumps({"asked_at": client.clock.now().isoformat(), **json.loads(content)}).encode()


def _routing(settings: Settings) -> dict[str, str]:
    parties = {"from": settings.fetch.ocpi_from, "to": settings.fetch.ocpi_to}
    return {
        f"OCPI-{end}-{part}": code
        for end, party in parties.items()
        if party
        for part, code in zip(("country-code", "party-id"), party.split("-"), strict=True)
    }


def _impersonal(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _impersonal(inner) for key, inner in value.items() if key in KEPT}
    return [_impersonal(inner) for inner in value] if isinstance(value, list) else value


def _feeds(settings: Settings) -> list[Feed]:
    cdrs, sessions = settings.fetch.ocpi_url or "", settings.fetch.ocpi_sessions_url
    is_guessed = sessions is None and cdrs.endswith("/cdrs")
    if is_guessed:
        sessions = f"{cdrs.removesuffix('cdrs')}sessions"
    feeds: list[Feed] = []
    if cdrs:
        name = f"sessions from {urlsplit(cdrs).hostname}"
        feeds.append(_Records(name, partial(_records, cdrs), revised=True, longest_days=8, bridge_days=0))
    if sessions:
        feeds.append(_Sessions(OPEN_SESSIONS, partial(_sessions, sessions), longest_days=36_500, optional=is_guessed))
    return feeds


SOURCE = Source("ocpi", 120, _feeds)
