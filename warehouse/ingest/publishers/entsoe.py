"""Day-ahead prices from ENTSO-E's Transparency Platform: its old and new downloads, and its monthly extracts."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from domain.market.series import ENERGY
from domain.settings.root import Settings
from warehouse.ingest.formats.headers import Name, key, listed, position
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, keys, series_rows
from warehouse.ingest.plain import intervals_in_utc
from warehouse.ingest.publishers import europe
from warehouse.ingest.publishers.resolution import one_resolution, stated_steps

MTU = europe.with_clocks("MTU", "Time")
EXTRACT_TIME = ("DateTime (UTC)", "DateTime")
EXTRACT_PRICE = ("Price [Currency/MWh]", "Price")

_PRICE = re.compile(r"dayahead(?:energy)?prices?(?:(?P<currency>[a-z]{3}|currency)?(?:per)?mwh)?(?P<area>bzn\w+)?")
_RANGE = r"^(?P<start>.*?\d:\d\d.*?)\s*(?:\s-\s|[–—]|-(?=\d+[./]\d|\d{4}-))\s*(?P<end>.*)$"
_NOT_EXPECTED = r"(?i)^n/e$"
_AMOUNT = r"^(?P<number>.*?)(?:\s(?P<currency>[A-Z]{3}))?$"


def _price_headers(headers: Sequence[str]) -> dict[str, re.Match[str]]:
    return {header: found for header in headers if (found := _PRICE.fullmatch(key(header)))}


def _download(table: Table, settings: Settings) -> pd.DataFrame:
    table, header, currency = _own_prices(table, settings)
    # Hours without a price include the one that spring skips, which could not be placed.
    table = table.where(~(table.is_empty(header) | table.text(header).str.contains(_NOT_EXPECTED)))
    table = europe.auction_rows(table, "Sequence", settings)
    amounts = table.text(header).str.extract(_AMOUNT).fillna("")
    stated = table.text("Currency") if table.has("Currency") else amounts["currency"]
    table = table.where(europe.is_own_currency(table, stated.mask(stated == "", currency), settings))
    if (amounts["currency"] != "").any():
        table = _rewritten(table, header, amounts["number"])
    start, end = _intervals(table)
    return one_resolution(table, series_rows(ENERGY, start, end, table.numbers(header)), settings)


def _own_prices(table: Table, settings: Settings) -> tuple[Table, str, str]:
    """The rows for `market.node`, the header of their price, and the currency that it names."""
    prices = _price_headers(table.names)
    areas = {header: found["area"] for header, found in prices.items() if found["area"]}
    if areas:
        own = europe.own_area(table, areas.values(), settings)
        prices = {header: found for header, found in prices.items() if found["area"] in own}
    elif table.has("Area"):
        table = europe.area_rows(table, "Area", settings)
    elif named := re.findall(r"(?i)\bBZN\W[\w()-]+", " ".join([*table.names, table.preamble])):
        europe.own_area(table, named, settings)
        if len(set(map(europe.area_name, named))) > 1:
            raise table.refusal(f"it names {listed(named)}, but not whose price each row holds. Download one zone.")
    else:
        table.warn(f"The file names no bidding zone. Its prices were taken as those of {settings.market.node}.")
    currencies = {header: _currency(header, found) for header, found in prices.items()}
    header = max(currencies, key=lambda name: currencies[name] == settings.market.currency.upper())
    for other in table.names:
        if key(other).startswith("intradayprice") and not table.is_empty(other).all():
            table.warn(f"{other.strip()} was not read: fleetbid does not trade intraday.")
    return table, header, currencies[header]


def _currency(header: str, found: re.Match[str]) -> str:
    code = (found["currency"] or "").replace("currency", "").upper()
    return code or next((name for sign, name in europe.CURRENCY_SIGNS.items() if sign in header), "")


def _intervals(table: Table) -> tuple[pd.Series, pd.Series]:
    """From cells such as 26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)."""
    cells = table.text(MTU).str.slice(0, 200).str.replace(r"\s*\(([A-Za-z]+)\)", r" \1", regex=True)
    sides = cells.str.extract(_RANGE).fillna("")
    table.reject_cells(sides["end"] == "", MTU, "is not a start and an end with a dash between them")
    starts, ends = (_rewritten(table, MTU, sides[side]).stamps(MTU, day_first=True) for side in ("start", "end"))
    return intervals_in_utc(table, starts, ends, europe.zone_of(table, MTU, starts))


def _rewritten(table: Table, column: Name, text: pd.Series) -> Table:
    cells = pa.chunked_array([pa.array(text.reindex(range(len(table.lines)), fill_value=""), pa.large_string())])
    place = position(table.names, column)
    return replace(table, columns=[cells if number == place else old for number, old in enumerate(table.columns)])


def _extract(table: Table, settings: Settings) -> pd.DataFrame:
    """All of Europe in one file. UpdateTime moves whenever the platform rewrites a row, so it dates no price."""
    table = europe.area_rows(table, "AreaCode", settings)
    if table.has("ContractType"):
        day_ahead = keys(table.text("ContractType")).isin(["dayahead", "daily", ""])
        if not day_ahead.any():
            raise table.refusal(f"no row for {settings.market.node} has the ContractType Day-ahead.")
        table = table.where(day_ahead)
    table = europe.auction_rows(table, "Sequence", settings)
    table = table.where(europe.is_own_currency(table, table.text("Currency"), settings))
    start = table.instants(EXTRACT_TIME, "UTC")
    rows = series_rows(ENERGY, start, start + stated_steps(table, "ResolutionCode"), table.numbers(EXTRACT_PRICE))
    return one_resolution(table, rows, settings)


LAYOUTS = (
    Layout("ENTSO-E day-ahead prices", (MTU,), _download, also=_price_headers),
    Layout("ENTSO-E price extract", (EXTRACT_TIME, "ResolutionCode", "AreaCode", EXTRACT_PRICE, "Currency"), _extract),
)
