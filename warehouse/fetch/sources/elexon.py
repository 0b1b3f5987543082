"""Elexon's Insights API: no key and no paging, but short ranges."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from domain.history import LOAD_FORECAST, WIND_FORECAST
from domain.market.series import ENERGY, IMBALANCE
from domain.settings.root import Settings
from warehouse.fetch.client import Client
from warehouse.fetch.feed import Days, Feed, Source
from warehouse.fetch.vintages import by_issue
from warehouse.ingest.publishers.elexon import PERIOD, TRADED_INDEX, ZONE


def _market_index(client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    start, end = days.instants(ZONE)
    query = {"from": f"{start:%Y-%m-%dT%H:%MZ}", "to": f"{end - PERIOD:%Y-%m-%dT%H:%MZ}", "dataProviders": TRADED_INDEX}
    yield client.get(f"{settings.fetch.elexon_url}/balancing/pricing/market-index", query, "data").content


def _system_prices(client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    yield client.get(f"{settings.fetch.elexon_url}/balancing/settlement/system-prices/{days.first}", {}, "data").content


def _issues(
    dataset: str, client: Client, settings: Settings, since: pd.Timestamp, until: pd.Timestamp
) -> Iterator[bytes]:
    query = {"publishDateTimeFrom": f"{since:%Y-%m-%dT%H:%MZ}", "publishDateTimeTo": f"{until:%Y-%m-%dT%H:%MZ}"}
    reply = client.get(f"{settings.fetch.elexon_url}/datasets/{dataset}", query, "data")
    if reply.document["data"]:
        yield reply.content


def _feeds(settings: Settings) -> list[Feed]:
    on_delivery = settings.market.model_copy(update={"timetable": {}})
    return [
        # The limit is seven times 24 hours, which a week with a clock change would pass.
        Feed("market index", _market_index, (ENERGY,), longest_days=6, rules=on_delivery),
        Feed("system prices", _system_prices, (IMBALANCE,), revised=True, longest_days=1),
        by_issue("load forecast", LOAD_FORECAST, partial(_issues, "NDF"), reach_hours=6),
        by_issue("wind forecast", WIND_FORECAST, partial(_issues, "WINDFOR"), reach_hours=6),
    ]


SOURCE = Source("elexon", 120, _feeds)  # no limit is published
