"""The frames of the gridstatus library and its hosted API, for ERCOT and PJM."""

import pandas as pd

from domain.market.series import ENERGY, IMBALANCE
from domain.settings.root import Settings
from domain.timegrid import HOUR
from warehouse.ingest.formats.headers import listed
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, keys, series_rows
from warehouse.ingest.plain import intervals_in_utc
from warehouse.ingest.publishers import ercot, pjm
from warehouse.ingest.publishers.resolution import one_resolution

START = ("Interval Start UTC", "Interval Start", "Interval Start Local")
END = ("Interval End UTC", "Interval End", "Interval End Local")
LOCATION = ("Location", "Location Name", "Location Short Name", "Location Id")
PRICE = ("SPP", "LMP")
# ERCOT's five-minute dispatch prices (REAL_TIME_SCED) are not what it settles at.
MARKETS = {
    "dayaheadhourly": ENERGY,
    "realtimehourly": IMBALANCE,
    "realtime15min": IMBALANCE,
    "realtime5min": IMBALANCE,
}
ERCOT_SERVICES = {
    "Regulation Up": "REGUP",
    "Regulation Down": "REGDN",
    "Responsive Reserves": "RRS",
    "Non-Spinning Reserves": "NSPIN",
    "ERCOT Contingency Reserve Service": "ECRS",
}
# gridstatus spells out the codes of PJM's real-time results, which gives three of them their day-ahead names.
PJM_REAL_TIME_SERVICES = {
    "regulation": "REG",
    "synchronizedreserve": "SR",
    "primaryreserve": "PR",
    "thirtyminutesreserve": "30MIN",
}
PJM_REAL_TIME_ONLY = ("Regulation Capability Clearing Price", "REGD MW", "Tier 1 MW")


def _node_prices(table: Table, settings: Settings) -> pd.DataFrame:
    node = settings.market.node.upper()
    names = [name for name in LOCATION if table.has(name) and (table.text(name).str.upper() == node).any()]
    table = pjm.node_rows(table, settings, tuple(names) or LOCATION, "Location Id")
    if table.has("Location Type"):
        table = table.where(~table.text("Location Type").str.contains(r"(?i)energy.weighted|(?:LZ|DC)_?EW$"))
    markets = table.text("Market")
    series = keys(markets).map(MARKETS).fillna("")
    if (series == "").all():
        raise table.refusal(
            f"its Market is {listed(markets.unique())}, at whose prices nothing is settled. "
            "Use get_spp for ERCOT, and get_lmp for PJM."
        )
    table = table.where(series != "")
    start, end = _intervals(table, settings, markets[table.index])
    return one_resolution(table, series_rows(series[table.index], start, end, table.numbers(PRICE)), settings)


def _ercot_capacity_by_column(table: Table, settings: Settings) -> pd.DataFrame:
    columns = {code: name for name, code in ERCOT_SERVICES.items() if table.has(name)}
    start, end = _day_ahead_hours(table, settings, None)
    return pd.concat(
        series_rows(series, start, end, table.numbers(columns[code]), market_wide=True)
        for code, series in ercot.PRODUCTS.among(table, settings, columns)
    )


def _ercot_capacity_by_row(table: Table, settings: Settings) -> pd.DataFrame:
    table, series = ercot.PRODUCTS.rows(table, settings, table.text("AS Type"))
    start, end = _day_ahead_hours(table, settings, series)
    return series_rows(series, start, end, table.numbers("MCPC"), market_wide=True)


def _day_ahead_hours(table: Table, settings: Settings, series: pd.Series | None) -> tuple[pd.Series, pd.Series]:
    start, end = _intervals(table, settings, series)
    if (short := end - start < HOUR).any():
        raise table.refusal(
            "an interval is under an hour, as those of real-time capacity prices are. "
            "Awards are paid the day-ahead prices of get_as_prices.",
            int(short.argmax()),
        )
    return start, end


def _pjm_reserves(table: Table, settings: Settings) -> pd.DataFrame:
    table = table.select("Locale", pjm.WHOLE_SYSTEM, "the frame's Locale")
    services = table.text("Service Type")
    start, end = _intervals(table, settings, services)
    if table.has(PJM_REAL_TIME_ONLY) or (keys(services) == "regulation").any() or (end - start < HOUR).any():
        services = keys(services).map(PJM_REAL_TIME_SERVICES).fillna(services)
    table, series = pjm.PRODUCTS.rows(table, settings, services)
    price = pjm.paid_price(table, "Market Clearing Price", "Market Clearing Price Capped")
    return pjm.reserve_rows(settings, series, start[table.index], price, end[table.index])


def _intervals(table: Table, settings: Settings, series: pd.Series | None) -> tuple[pd.Series, pd.Series]:
    """Frames lose their offsets on the way to a spreadsheet, and are then on the market's clock."""
    zone = "UTC" if table.has(START[0]) else settings.market.timezone
    starts, ends = (table.stamps(column, day_first=False) for column in (START, END))
    return intervals_in_utc(table, starts, ends, zone, series)


LAYOUTS = (
    Layout("gridstatus prices", (START, END, LOCATION, "Market", PRICE), _node_prices),
    Layout(
        "gridstatus ERCOT capacity prices",
        (START, END, tuple(ERCOT_SERVICES), "Market"),
        _ercot_capacity_by_column,
        "ercot",
    ),
    Layout("gridstatus ERCOT capacity prices", (START, END, "AS Type", "MCPC"), _ercot_capacity_by_row, "ercot"),
    Layout(
        "gridstatus PJM reserve prices",
        (START, END, "Locale", "Service Type", "Market Clearing Price"),
        _pjm_reserves,
        "pjm",
    ),
)
