"""Energinet's Energi Data Service: no key and no paging, but few calls, and data sets that succeed one another."""

import json
from collections.abc import Iterator
from datetime import date
from functools import partial

from domain.market.series import ENERGY, IMBALANCE
from domain.settings.root import Settings
from warehouse.fetch.client import Client, FetchError
from warehouse.fetch.feed import Days, Feed, Source
from warehouse.ingest.publishers.energinet import FCR_AREA, PRODUCTS, ZONE


def _records(
    dataset: str, only: dict[str, list[str]], client: Client, settings: Settings, days: Days
) -> Iterator[bytes]:
    start, end = days.instants(ZONE)
    query = {"start": f"{start:%Y-%m-%dT%H:%M}", "end": f"{end:%Y-%m-%dT%H:%M}", "timezone": "UTC", "limit": "0"}
    if only:
        query["filter"] = json.dumps(only)
    reply = client.get(f"{settings.fetch.energinet_url}/dataset/{dataset}", query, "records")
    yield reply.content
    if (sent := len(reply.document["records"])) < (total := reply.document.get("total", 0)):
        raise FetchError(f"the reply holds {sent} of its {total} records; the next fetch asks for the rest")


def _feed(
    dataset: str,
    series: tuple[str, ...],
    only: dict[str, list[str]],
    first: date = date.min,
    last: date = date.max,
) -> Feed:
    replies = partial(_records, dataset, only)
    return Feed(dataset, replies, series, revised=IMBALANCE in series, bridge_days=60, exists=Days(first, last))


def _feeds(settings: Settings) -> list[Feed]:
    area = {"PriceArea": [settings.market.node.upper()]}
    feeds = [
        _feed("DayAheadPrices", (ENERGY,), area, first=date(2025, 10, 1)),
        _feed("Elspotprices", (ENERGY,), area, last=date(2025, 9, 30)),
        _feed("ImbalancePrice", (IMBALANCE,), area, first=date(2025, 3, 4)),
        _feed("RegulatingBalancePowerdata", (IMBALANCE,), area, last=date(2025, 3, 4)),
    ]
    if settings.market.products and (series := PRODUCTS.series(settings, PRODUCTS.sold(settings))):
        feeds.append(_feed("FcrNdDK2", series, area, first=date(2021, 11, 10)))
        if area["PriceArea"] == [FCR_AREA]:
            feeds.append(_feed("FcrReservesDK2", series, {}, last=date(2021, 11, 9)))
    return feeds


# The service limits each data set apart, and says when to come back.
SOURCE = Source("energinet", 1, _feeds, limit_per_feed=True)
