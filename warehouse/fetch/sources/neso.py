"""NESO's data portal: the newest solar forecast, and auction results in yearly tables that no range can filter."""

import json
from collections.abc import Iterator
from datetime import date

import pandas as pd

from domain.history import SOLAR_FORECAST
from domain.settings.root import Settings
from domain.timegrid import DAY
from warehouse.fetch.client import Client, FetchError
from warehouse.fetch.feed import Days, Feed, Source
from warehouse.fetch.vintages import Vintages
from warehouse.ingest.publishers.neso import PRODUCTS

MOST_ROWS = 32_000
WINDOWS_A_DAY = 48


def _results(client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    archives = settings.fetch.neso_archives
    # An auction's day begins at 23:00, so the last hour of March may be in the next year's table.
    years = range(_year_from_april(days.last + DAY), _year_from_april(days.first) - 1, -1)
    known = [year for year in years if year >= min(archives, default=year)]
    for resource in dict.fromkeys(archives.get(year, settings.fetch.neso_resource) for year in known):
        yield from _newest_first(client, settings, resource, days.instants(settings.market.timezone)[0])


def _year_from_april(day: date) -> int:
    return day.year - (day.month < 4)


def _newest_first(client: Client, settings: Settings, resource: str, since: pd.Timestamp) -> Iterator[bytes]:
    codes = PRODUCTS.all_codes
    rows_since = (max((client.clock.now() - since).days, 0) + 3) * WINDOWS_A_DAY * len(codes)
    query: dict[str, str | int] = {
        "resource_id": resource,
        "filters": json.dumps({"auctionProduct": codes}),
        "sort": "deliveryStart desc,_id desc",
        "limit": min(rows_since, MOST_ROWS),
    }
    offset, before = 0, None
    while True:
        reply = client.get(f"{settings.fetch.neso_url}/datastore_search", query | {"offset": offset}, "result")
        records = reply.document["result"]["records"]
        if not records:
            return
        if records == before:
            raise FetchError("the next page repeats the one before")
        yield reply.content
        offset, before = offset + len(records), records
        newest, oldest = (pd.to_datetime(records[end]["deliveryStart"], utc=True) for end in (0, -1))
        if offset >= int(reply.document["result"].get("total", offset + 1)) or oldest < min(since, newest):
            return


def _embedded(client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    query: dict[str, str | int] = {"resource_id": settings.fetch.neso_embedded_resource, "limit": MOST_ROWS}
    reply = client.get(f"{settings.fetch.neso_url}/datastore_search", query, "result")
    if reply.document["result"]["records"]:
        yield reply.content


def _feeds(settings: Settings) -> list[Feed]:
    solar = Vintages("solar forecast", _embedded, (SOLAR_FORECAST,), kept_days=0)
    if not (settings.market.products and (series := PRODUCTS.series(settings, PRODUCTS.sold(settings)))):
        return [solar]
    # Every query reads back from the newest result, so one is enough.
    results = Feed("auction results", _results, series, longest_days=36_500, bridge_days=36_500)
    return [results, solar]


SOURCE = Source("neso", 2, _feeds)
