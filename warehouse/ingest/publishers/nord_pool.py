"""Nord Pool's day-ahead prices, the British auctions included, from its data portal and its members' API."""

import re
from collections.abc import Sequence
from pathlib import PurePath

import pandas as pd

from domain.market.series import ENERGY
from domain.settings.root import Settings
from warehouse.ingest.formats.headers import key, listed
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows
from warehouse.ingest.plain import intervals_in_utc
from warehouse.ingest.publishers import europe
from warehouse.ingest.publishers.resolution import one_resolution

START, END = europe.with_clocks("Delivery Start"), europe.with_clocks("Delivery End")
_AREA_COLUMNS = (
    re.compile(r"entryperarea(?P<area>[a-z]{2,3}\d?)(?P<currency>)"),
    re.compile(r"(?P<area>[a-z]{2,3}\d?|system)price(?P<currency>[a-z]{3})(?:mwh)?"),
)


def _area_columns(headers: Sequence[str]) -> dict[str, re.Match[str]]:
    return {header: found for header in headers for each in _AREA_COLUMNS if (found := each.fullmatch(key(header)))}


def _by_column(table: Table, settings: Settings) -> pd.DataFrame:
    columns = _area_columns(table.names)
    own = europe.own_area(table, (found["area"] for found in columns.values()), settings)
    currencies = {header: found["currency"].upper() for header, found in columns.items() if found["area"] in own}
    header = max(currencies, key=lambda name: currencies[name] == settings.market.currency.upper())
    return _prices(table, settings, header, currencies[header])


def _by_row(table: Table, settings: Settings) -> pd.DataFrame:
    return _prices(europe.area_rows(table, "Delivery Area", settings), settings, "Price", "")


def _prices(table: Table, settings: Settings, price: str, currency: str) -> pd.DataFrame:
    table = _day_ahead_rows(table)
    stated = table.text("Currency") if table.has("Currency") else pd.Series(currency, table.index, dtype="str")
    table = table.where(europe.is_own_currency(table, stated, settings) & ~table.is_empty(price))
    starts, ends = (table.stamps(column, day_first=True) for column in (START, END))
    start, end = intervals_in_utc(table, starts, ends, europe.zone_of(table, START, starts))
    return one_resolution(table, series_rows(ENERGY, start, end, table.numbers(price)), settings)


def _day_ahead_rows(table: Table) -> Table:
    """Intraday auctions come in the same layout. Of a download, only the name tells."""
    if not table.has("Market"):
        if "intradayauction" in key(PurePath(table.name).name):
            raise table.refusal("by its name it holds an intraday auction's prices. Download the day-ahead prices.")
        return table
    markets = table.text("Market")
    wanted = [market for market in markets.unique() if "dayahead" in key(market) or not market]
    if not wanted:
        raise table.refusal(f"it holds prices of {listed(markets.unique())}. Ask for the market DayAhead.")
    return table.where(markets.isin(wanted))


LAYOUTS = (
    Layout("Nord Pool day-ahead prices", (START, END), _by_column, also=_area_columns),
    Layout("Nord Pool day-ahead prices", (START, END, "Delivery Area", "Price"), _by_row),
)
