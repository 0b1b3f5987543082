"""A charge-point operator's OCPI endpoint for charge detail records (CDRs), asked by the time of their last update."""

import base64
import json
from collections.abc import Iterator
from datetime import date
from typing import Any
from urllib.parse import urlsplit
from uuid import uuid4

import pandas as pd

from domain.settings.root import Settings
from domain.timegrid import DAY, days_between
from warehouse.fetch.client import Client, FetchError, Query, next_query
from warehouse.fetch.feed import Days, Feed, Source, Stored
from warehouse.fetch.replies import answered

PAGE_ROWS = 1000  # the server may allow fewer
SUCCESS = range(1000, 2000)

# A reply may wait on disk, so cards, contracts and addresses are left out as it arrives.
KEPT = {
    *("country_code", "party_id", "id", "credit", "credit_reference_id", "last_updated"),
    *("start_date_time", "end_date_time", "stop_date_time", "total_energy", "total_time", "total_parking_time"),
    *("cdr_location", "evse_uid", "evse_id", "connector_id", "location", "evses", "uid", "connectors"),
}


class _Records(Feed):
    def wanted(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> set[date]:
        """A day without sessions looks like a gap, so go by the days that were asked for after they had ended."""
        zone = settings.market.timezone
        wanted = set(days_between(days.first, min(days.last, now.tz_convert(zone).date())))
        for asked, received_at in answered(stored.files, SOURCE.name, self.name):
            wanted -= set(days_between(asked.first, min(asked.last, received_at.tz_convert(zone).date() - DAY)))
        return wanted | super().wanted(stored, settings, days, now)


def _records(client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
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
        reply = client.get(str(settings.fetch.ocpi_url), query, "status_code", headers)
        if int(status := reply.document["status_code"]) not in SUCCESS:
            message = client.excerpt(str(reply.document.get("status_message", "")))
            raise FetchError(f"the operator answered with OCPI status {status} {message}".rstrip())
        page = reply.document.get("data") or []
        records += _impersonal(page)
        if not reply.next_link or not page:
            break
        query = next_query(reply.next_link, asked)
    yield json.dumps({**span, "data": records}).encode()


def _impersonal(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _impersonal(inner) for key, inner in value.items() if key in KEPT}
    return [_impersonal(inner) for inner in value] if isinstance(value, list) else value


def _feeds(settings: Settings) -> list[Feed]:
    name = f"sessions from {urlsplit(str(settings.fetch.ocpi_url)).hostname}"
    return [_Records(name, _records, revised=True, longest_days=8, bridge_days=0)]


SOURCE = Source("ocpi", 120, _feeds)
