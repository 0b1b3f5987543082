"""fleetbid's own layouts of prices: a row for each value, or a column for each series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from domain.errors import suggestion
from domain.history import OUTSIDE
from domain.market.series import ENERGY, PROCURED, SERIES
from domain.settings import Settings
from domain.timegrid import HOUR
from warehouse.db.loaded_tables import WEATHER
from warehouse.ingest.forecast_timing import misnamed_forecasts
from warehouse.ingest.formats.headers import listed, position
from warehouse.ingest.formats.local_time import passes
from warehouse.ingest.formats.stamps import Stamps
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows
from warehouse.ingest.services import with_service

_INTERVAL = ("interval_start", "interval_end")
_KNOWN = (*SERIES, *PROCURED.values(), *WEATHER, *OUTSIDE)


def read_intervals(table: Table, zone: str, series: pd.Series) -> tuple[pd.Series, pd.Series]:
    """`interval_start` and `interval_end` in UTC, for rows of several `series` in any mix."""
    return intervals_in_utc(table, table.stamps("interval_start"), table.stamps("interval_end"), zone, series)


def intervals_in_utc(
    table: Table, starts: Stamps, ends: Stamps, zone: str, series: pd.Series | None = None
) -> tuple[pd.Series, pd.Series]:
    """Both ends of each row's interval. Those without an offset are on the wall clock of `zone`."""
    series = pd.Series("", table.index) if series is None else series
    early, late = passes(starts, zone)
    start = pd.Series(early, table.index).dt.tz_localize("UTC")
    # Only within one series does the order of rows say anything about the repeated hour.
    for name in series[np.isnat(early) | (early < late)].unique():
        rows = (series == name).to_numpy()
        start[rows] = table.where(rows).in_utc(starts[rows], zone)
    on_the_clock = pd.Series(ends.wall - starts.wall, table.index).where(np.isnan(ends.offset_seconds))
    # An end in local time is often written by adding to the clock, even across its change.
    length = on_the_clock.mask((early < late) & (on_the_clock <= pd.Timedelta(0)), on_the_clock + HOUR)
    short = ((length > pd.Timedelta(0)) & (length <= HOUR) & np.isnan(starts.offset_seconds)).to_numpy()
    end = start + length
    end[~short] = table.where(~short).in_utc(ends[~short], zone)
    return start, end


def _for_node(table: Table, settings: Settings) -> Table:
    return table.select("node", [settings.market.node, ""], "market.node") if table.has("node") else table


def _read_prices(table: Table, settings: Settings) -> pd.DataFrame:
    table = _for_node(table, settings)
    series = table.text("series").str.lower().str.replace(r"[\s-]+", "_", regex=True)
    for name in series[~series.isin(_KNOWN)].unique()[:100]:
        table.reject_cells(series == name, "series", f"is unknown. {suggestion(name, _KNOWN)}")
    table.reject(~series.isin(_KNOWN), "the series is unknown")
    zone = settings.market.timezone
    series = with_service(table, settings.market, series.where(series.isin(_KNOWN), ""))
    start, end = read_intervals(table, zone, series)
    stated = read_known_at(table, zone)
    return _questioned(table, settings, series_rows(series, start, end, table.numbers("value", required=True), stated))


def _questioned(table: Table, settings: Settings, rows: pd.DataFrame) -> pd.DataFrame:
    """Only a user's own file can hold a forecast by mistake: an exchange may well publish before the gate."""
    for remark in misnamed_forecasts(rows.dropna(subset="value"), settings.market, table.received_at):
        table.warn(remark)
        table.findings.early_prices = True
    return rows


def _series_columns(headers: Sequence[str]) -> dict[str, str]:
    """The header of each series that has a column. `energy` alone could as well be a meter's."""
    if any(position(headers, name) is not None for name in ("scenario", "charger", "series")):
        return {}
    found = {series: position(headers, (f"{series}_price", series)) for series in _KNOWN}
    columns = {series: headers[place] for series, place in found.items() if place is not None}
    has_prices = columns.keys() & {*SERIES, *OUTSIDE} - {ENERGY} or position(headers, f"{ENERGY}_price") is not None
    return columns if has_prices else {}


def _read_columns(table: Table, settings: Settings) -> pd.DataFrame:
    table, zone = _for_node(table, settings), settings.market.timezone
    services = table.text("service") if table.has("service") else pd.Series("", table.index)
    start, end = read_intervals(table, zone, services)
    stated, columns = read_known_at(table, zone), _series_columns(table.names)
    read = {position(table.names, name) for name in (*columns.values(), *_INTERVAL, "node", "known_at", "service")}
    if unread := [name for place, name in enumerate(table.names) if place not in read and name.strip()]:
        table.warn(f"These columns name no series, and were not read: {listed(unread)}.")
    rows = pd.concat(
        series_rows(
            with_service(table, settings.market, pd.Series(name, table.index)),
            start,
            end,
            table.numbers(column),
            stated,
        )
        for name, column in columns.items()
    )
    return _questioned(table, settings, rows)


def read_known_at(table: Table, zone: str) -> pd.Series | None:
    """The optional `known_at`. In the repeated hour it is the later pass, which cannot look ahead."""
    if not table.has("known_at"):
        return None
    return table.in_utc(table.stamps("known_at", required=False), zone, second=pd.Series(True, table.index))


PRICES = Layout("prices", (*_INTERVAL, "series", "value"), _read_prices)
PRICE_COLUMNS = Layout("prices by column", _INTERVAL, _read_columns, also=_series_columns)
