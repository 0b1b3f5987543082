"""ERCOT's day-ahead, capacity, real-time and forecast reports: daily postings, yearly files and API replies."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from domain.history import LOAD_FORECAST, SOLAR_FORECAST, WIND_FORECAST
from domain.market.series import ENERGY, IMBALANCE, RESERVE_DOWN, RESERVE_UP
from domain.settings.root import Settings
from domain.timegrid import HOUR
from warehouse.ingest.forecast_timing import issued_by_name, issued_on_the_clock
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.local_time import day_spans
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import CORRECTIONS, Layout, series_rows
from warehouse.ingest.publishers.products import Products

ZONE = "America/Chicago"
QUARTER = HOUR / 4
DATE = "Delivery Date"
HOUR_ENDING = ("Hour Ending", "Delivery Hour")
REPEATED = ("DST Flag", "Repeated Hour Flag", "Repeat Hour Flag")
POINT = ("Settlement Point", "Settlement Point Name")
PRICE = "Settlement Point Price"
POSTED = "Posted Datetime"
SERVICE = ("Ancillary Type", "AS Type")
CORRECTED_AT = "Price Correction Time"
IN_USE = "In Use Flag"

PRODUCTS = Products(
    "ERCOT",
    {
        "regulation": {"REGUP": RESERVE_UP, "REGDN": RESERVE_DOWN},
        "rrs": {"RRS": RESERVE_UP},
        "non-spin": {"NSPIN": RESERVE_UP},
        "ecrs": {"ECRS": RESERVE_UP},
    },
)


def _day_ahead(table: Table, settings: Settings, price: str = PRICE) -> pd.DataFrame:
    table = table.select(POINT, settings.market.node, "market.node")
    return series_rows(ENERGY, _hour_starts(table), HOUR, table.numbers(price))


def _real_time(table: Table, settings: Settings, price: str = PRICE) -> pd.DataFrame:
    table = table.select(POINT, settings.market.node, "market.node")
    if table.has("Settlement Point Type"):
        # A load zone is listed again with an energy-weighted price, which day-ahead prices have no match for.
        table = table.where(~table.text("Settlement Point Type").str.upper().str.endswith("EW"))
    quarter = table.numbers("Delivery Interval", required=True)
    valid = quarter.isin([1, 2, 3, 4])
    table.reject_cells(~valid, "Delivery Interval", "is not 1, 2, 3 or 4")
    starts = _hour_starts(table) + (quarter.where(valid) - 1) * QUARTER
    return series_rows(IMBALANCE, starts, QUARTER, table.numbers(price))


def _capacity_by_row(table: Table, settings: Settings, price: str = "MCPC") -> pd.DataFrame:
    table, series = PRODUCTS.rows(table, settings, table.text(SERVICE))
    return series_rows(series, _hour_starts(table), HOUR, table.numbers(price), market_wide=True)


def _capacity_by_column(table: Table, settings: Settings) -> pd.DataFrame:
    held = [code for code in PRODUCTS.all_codes if table.has(code)]
    starts = _hour_starts(table)
    return pd.concat(
        series_rows(series, starts, HOUR, table.numbers(code), market_wide=True)
        for code, series in PRODUCTS.among(table, settings, held)
    )


def _corrections(
    read: Callable[[Table, Settings, str], pd.DataFrame], price: str, table: Table, settings: Settings
) -> pd.DataFrame:
    """Corrected prices, known from their correction."""
    rows = read(table, settings, price)
    if not table.has(CORRECTED_AT):
        return rows.assign(known_at=table.received_at.as_unit("us"))
    corrected_at = issued_on_the_clock(table.where(table.index.isin(rows.index)), CORRECTED_AT, ZONE, day_first=False)
    return rows.assign(known_at=corrected_at.dt.as_unit("us"))


def _corrections_layout(
    kind: str, read: Callable[[Table, Settings, str], pd.DataFrame], price: str, *columns: Name
) -> Layout:
    needed = (DATE, HOUR_ENDING, *columns, price)
    return Layout(f"ERCOT {kind} {CORRECTIONS}", needed, partial(_corrections, read, price), "ercot")


def _forecast(series: str, column: str, table: Table, settings: Settings) -> pd.DataFrame:
    if table.has(IN_USE):  # Load is forecast by several models.
        table = table.where(table.flags(IN_USE))
    if table.has(POSTED):
        posted = issued_on_the_clock(table, POSTED, ZONE, day_first=False)
    else:
        posted = issued_by_name(table, r"\.(20\d{6}\.\d{6})\d*\.", "%Y%m%d.%H%M%S", ZONE)
    return series_rows(series, _hour_starts(table), HOUR, table.numbers(column), posted, market_wide=True)


def _forecast_layout(kind: str, series: str, column: str) -> Layout:
    return Layout(f"ERCOT {kind} forecast", (DATE, "Hour Ending", column), partial(_forecast, series, column), "ercot")


def _hour_starts(table: Table) -> pd.Series:
    """The start of each row's hour.

    Hours are named by the clock time at which they end, with a flag on autumn's repeat. Some reports instead count
    the hours of a clock-change day, from 1 to 23 or 25.
    """
    day = table.wall_clock(DATE, day_first=False).dt.normalize()
    hour = table.durations(HOUR_ENDING) / HOUR
    repeated = table.flags(REPEATED) if table.has(REPEATED) else None
    midnight, day_length = day_spans(day, ZONE)
    day_hours = day_length / HOUR

    def day_has(rows: pd.Series) -> pd.Series:
        return day.isin(day[rows])

    counted = (day_hours == 25) & day_has((hour == 25) | ((hour == 3) & (repeated is not None and repeated)))
    counted |= (day_hours == 23) & day_has(hour == 2) & day_has(hour == 3) & ~day_has(hour == 24)
    valid = (hour % 1 == 0) & (hour >= 1) & (hour <= day_hours.where(counted, 24))
    table.reject_cells(~valid, HOUR_ENDING, "is not a whole hour from 1 to 24")
    elapsed = (hour.where(valid) - 1) * HOUR
    by_clock = table.localize((day + elapsed).where(~counted), ZONE, second=repeated)
    return by_clock.where(~counted, midnight + elapsed)


LAYOUTS = (
    Layout("ERCOT day-ahead prices", (DATE, "Hour Ending", POINT, PRICE), _day_ahead, "ercot"),
    Layout("ERCOT real-time prices", (DATE, HOUR_ENDING, "Delivery Interval", POINT, PRICE), _real_time, "ercot"),
    Layout("ERCOT daily capacity prices", (DATE, "Hour Ending", "Ancillary Type", "MCPC"), _capacity_by_row, "ercot"),
    Layout("ERCOT yearly capacity prices", (DATE, "Hour Ending", "REGUP", "REGDN"), _capacity_by_column, "ercot"),
    _corrections_layout("day-ahead", _day_ahead, "SPP Corrected", POINT),
    _corrections_layout("real-time", _real_time, "SPP Corrected", POINT, "Delivery Interval"),
    _corrections_layout("capacity", _capacity_by_row, "MCPC Corrected", SERVICE),
    _forecast_layout("load", LOAD_FORECAST, "System Total"),
    _forecast_layout("wind", WIND_FORECAST, "STWPF System Wide"),
    _forecast_layout("solar", SOLAR_FORECAST, "STPPF System Wide"),
)
