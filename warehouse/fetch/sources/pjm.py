"""PJM's Data Miner 2: a subscription key, linked pages, and stricter rules for hourly prices over two years old."""

from collections.abc import Iterator
from datetime import time
from functools import partial
from itertools import pairwise
from typing import Any

import pandas as pd

from domain.history import LOAD_FORECAST, SOLAR_FORECAST, WIND_FORECAST
from domain.market.series import ENERGY, IMBALANCE
from domain.settings.root import Settings
from domain.timegrid import DAY, HOUR, local_instant
from warehouse.fetch.client import Client, FetchError, Query, Reply, next_query
from warehouse.fetch.feed import Days, Feed, Source
from warehouse.fetch.vintages import Vintages, by_issue
from warehouse.ingest.publishers.pjm import DAY_AHEAD, PRODUCTS, ZONE, reserve_timetable

PAGE_ROWS = 50_000
ARCHIVED_AFTER = 731 * DAY
MINUTE = HOUR / 60
RENEWABLES_KEPT_DAYS = 30
RESERVE_PAGE_DAYS = 30  # of five services' five-minute rows fit one page, whose stamps then show their step


class _Node:
    """The id and type of the configured node. The API filters by those, and not by name."""

    def __init__(self, name: str) -> None:
        self._name = name.upper()
        self._row: dict[str, Any] | None = {"pnode_id": 1, "type": "ZONE"} if self._name == "PJM-RTO" else None

    def names(self, row: dict[str, Any]) -> bool:
        return self._name in (str(row["pnode_name"]).upper(), str(row["pnode_id"]))

    def filter(self, client: Client, settings: Settings, key: str) -> Query:
        if key == "pnode_id" and self._name.isdecimal():
            return {key: self._name}
        self._row = self._row or self._looked_up(client, settings)
        return {key: self._row[key]}

    def _looked_up(self, client: Client, settings: Settings) -> dict[str, Any]:
        hour = (client.clock.now() - DAY).floor("h")
        replies = _pages("da_hrl_lmps", {}, client, settings, hour, hour + HOUR)
        rows = [row for reply in replies for row in reply.document["items"]]
        found = {row["pnode_id"]: row for row in rows if self.names(row)}
        if len(found) == 1:
            return next(iter(found.values()))
        if found:
            ids = ", ".join(map(str, found))
            raise FetchError(f"{len(found)} nodes are named {self._name}; set market.node to one of their ids: {ids}")
        choices = ", ".join(sorted({row["pnode_name"] for row in rows if row["type"] in ("HUB", "ZONE")}))
        raise FetchError(f"yesterday's prices have no node {self._name} (market.node); hubs and zones are {choices}")


def _pages(
    feed: str, filters: Query, client: Client, settings: Settings, start: pd.Timestamp, end: pd.Timestamp
) -> Iterator[Reply]:
    return _linked_pages(feed, {"datetime_beginning_utc": _span(start, end - MINUTE), **filters}, client, settings)


def _span(first: pd.Timestamp, last: pd.Timestamp) -> str:
    return f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"


def _linked_pages(feed: str, filters: Query, client: Client, settings: Settings) -> Iterator[Reply]:
    (key,) = client.credentials("PJM_SUBSCRIPTION_KEY")
    query: Query = {"rowCount": PAGE_ROWS, "startRow": 1, **filters}
    asked = [query]
    while True:
        reply = client.get(f"{settings.fetch.pjm_url}/{feed}", query, "items", {"Ocp-Apim-Subscription-Key": key})
        yield reply
        links = [link["href"] for link in reply.document.get("links") or () if link["rel"] == "next"]
        if not links or not reply.document["items"]:
            return
        query = next_query(links[0], asked)


def _node_prices(node: _Node, feed: str, client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    """A query may not cross the archive's edge nor, inside the archive, a new year. There it cannot name a node."""
    edge = local_instant(client.clock.now().tz_convert(ZONE).date() - ARCHIVED_AFTER, time(0), ZONE)
    first, last = days.instants(ZONE)
    new_years = [pd.Timestamp(f"{year}-01-01", tz="UTC") for year in range(first.year, edge.year + 1)]
    cuts = sorted({first, last, *(cut for cut in (edge, *new_years) if first < cut < last)})
    for start, end in pairwise(cuts):
        filters = {**node.filter(client, settings, "type" if start < edge else "pnode_id"), "row_is_current": "true"}
        for reply in _pages(feed, filters, client, settings, start, end):
            if any(map(node.names, reply.document["items"])):
                yield reply.content


def _reserve_prices(feed: str, locale: str, client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    """Of every service, so that one which PJM adds or splits is seen."""
    return (reply.content for reply in _pages(feed, {"locale": locale}, client, settings, *days.instants(ZONE)))


def _reserve_feed(name: str, feed: str, locale: str, services: list[str], settings: Settings) -> Feed:
    """Its gaps are those of the services on sale. If it has none of them, those of its first."""
    sold = [service for service in PRODUCTS.sold(settings) if service in services]
    watched = sold or services[:1]
    return Feed(
        name,
        partial(_reserve_prices, feed, locale),
        PRODUCTS.series(settings, watched),
        revised=True,
        longest_days=RESERVE_PAGE_DAYS,
        rules=reserve_timetable(settings, watched[-1]),
        optional=not sold,
    )


def _evaluations(
    feed: str, filters: Query, client: Client, settings: Settings, since: pd.Timestamp, until: pd.Timestamp
) -> Iterator[bytes]:
    replies = _linked_pages(feed, {"evaluated_at_utc": _span(since, until), **filters}, client, settings)
    return (reply.content for reply in replies if reply.document["items"])


def _newest_load(client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    replies = _linked_pages("load_frcstd_7_day", {"forecast_area": "RTO_COMBINED"}, client, settings)
    return (reply.content for reply in replies if reply.document["items"])


def _forecasts() -> list[Feed]:
    past_load = partial(_evaluations, "load_frcstd_hist", {"forecast_area": "RTO"})
    wind, solar = (partial(_evaluations, f"hourly_{kind}_power_forecast", {}) for kind in ("wind", "solar"))
    return [
        # The archive may not list this morning's issue in time for the gate.
        Vintages("newest load forecast", _newest_load, (LOAD_FORECAST,), kept_days=0),
        by_issue("load forecast", LOAD_FORECAST, past_load, reach_hours=6, longest_days=180),
        by_issue("wind forecast", WIND_FORECAST, wind, reach_hours=2, kept_days=RENEWABLES_KEPT_DAYS),
        by_issue("solar forecast", SOLAR_FORECAST, solar, reach_hours=2, kept_days=RENEWABLES_KEPT_DAYS),
    ]


def _feeds(settings: Settings) -> list[Feed]:
    prices = partial(_node_prices, _Node(settings.market.node))
    feeds = [
        Feed("day-ahead prices", partial(prices, "da_hrl_lmps"), (ENERGY,), revised=True),
        Feed("real-time prices", partial(prices, "rt_hrl_lmps"), (IMBALANCE,), revised=True),
    ]
    if settings.market.products:
        day_ahead = [name for name in PRODUCTS.codes if name.endswith(DAY_AHEAD)]
        real_time = [name for name in PRODUCTS.codes if name not in day_ahead]
        feeds[1:1] = [
            _reserve_feed("reserve prices", "reserve_market_results", "PJM_RTO", real_time, settings),
            _reserve_feed(
                "day-ahead reserve prices", "da_reserve_market_results", "PJM RTO Reserve Zone", day_ahead, settings
            ),
        ]
    return feeds + _forecasts()


SOURCE = Source("pjm", 6, _feeds)
