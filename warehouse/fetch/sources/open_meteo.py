"""Open-Meteo: the newest forecast on every fetch, and past weather where it is missing."""

from collections.abc import Iterator
from datetime import date

import pandas as pd

from domain.history import PRECIPITATION, TEMPERATURE
from domain.settings.root import Settings
from domain.timegrid import DAY
from warehouse.fetch.client import Client, Query
from warehouse.fetch.feed import Days, Feed, Source, Stored
from warehouse.ingest.publishers.open_meteo import HOURLY

RECENT_DAYS = 7  # the archive lags by five days; the forecast's past days fill in
FORECAST_DAYS = 5  # counted in GMT: through tomorrow and its look-ahead in any zone


class _Forecast(Feed):
    def wanted(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> set[date]:
        return {now.date()} if days.last >= now.date() - RECENT_DAYS * DAY else set()


class _Archive(Feed):
    def absent(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> pd.DatetimeIndex:
        return super().absent(stored, settings, days, now.floor("D") - RECENT_DAYS * DAY)


def _weather(client: Client, settings: Settings, url: str, span: Query) -> Iterator[bytes]:
    place = {"latitude": str(settings.fetch.latitude), "longitude": str(settings.fetch.longitude)}
    # Any other zone's offset would be applied to the whole reply, across clock changes too.
    yield client.get(url, {**place, **span, "hourly": ",".join(HOURLY), "timezone": "GMT"}, "hourly").content


def _forecast(client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    span = {"past_days": RECENT_DAYS, "forecast_days": FORECAST_DAYS}
    return _weather(client, settings, f"{settings.fetch.open_meteo_url}/forecast", span)


def _archive(client: Client, settings: Settings, days: Days) -> Iterator[bytes]:
    start, end = days.instants(settings.market.timezone)
    span = {"start_date": str(start.date()), "end_date": str(end.date())}
    return _weather(client, settings, f"{settings.fetch.open_meteo_archive_url}/archive", span)


def _feeds(settings: Settings) -> list[Feed]:
    return [_Forecast("forecast", _forecast), _Archive("past weather", _archive, (TEMPERATURE, PRECIPITATION))]


SOURCE = Source("open-meteo", 60, _feeds)
