"""PJM's Data Miner 2 feeds, as downloads and as API replies."""

from functools import partial

import pandas as pd

from domain.history import LOAD_FORECAST, SOLAR_FORECAST, WIND_FORECAST
from domain.market.rules import MarketRules
from domain.market.series import ENERGY, IMBALANCE, RESERVE_SYMMETRIC, RESERVE_UP, plain, split
from domain.market.services import Publication
from domain.market.timetable import known_at
from domain.settings.root import Settings
from domain.timegrid import HOUR
from warehouse.ingest.forecast_timing import issued_on_the_clock
from warehouse.ingest.formats.headers import Name, key, listed
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows
from warehouse.ingest.publishers.products import Products

ZONE = "America/New_York"
START = ("datetime_beginning_utc", "datetime_beginning_ept")
# The load forecasts name their times in ways of their own. UTC comes first.
FORECAST_START = tuple(
    f"{name}_beginning_{zone}" for zone in ("utc", "ept") for name in ("datetime", "forecast_hour", "forecast_datetime")
)
EVALUATED = tuple(f"{name}_{zone}" for zone in ("utc", "ept") for name in ("evaluated_at", "evaluated_at_datetime"))
NODE = ("pnode_name", "pnode_id")
LMP = {ENERGY: "total_lmp_da", IMBALANCE: "total_lmp_rt"}
WHOLE_SYSTEM = ("PJM_RTO", "PJM RTO Reserve Zone", "RTO")
CAPABILITY = "RTO Regulation Capability"
DAY_AHEAD = "-day-ahead"


def _upward(*codes: str) -> dict[str, str]:
    return dict.fromkeys(codes, RESERVE_UP)


# Each feed spells the services its own way.
PRODUCTS = Products(
    "PJM",
    {
        "regulation": dict.fromkeys(
            ("REG", CAPABILITY, "RTO Regulation Performance", "RTO Regulation Mileage"), RESERVE_SYMMETRIC
        ),
        "synchronized": _upward("SR", "RTO Synchronized Reserve"),
        "primary": _upward("PR", "RTO Non-Synchronized Reserve"),
        "thirty-minute": _upward("30MIN", "RTO Secondary Reserve"),
        f"synchronized{DAY_AHEAD}": _upward("Synchronized Reserve", "PJM RTO Synchronized Reserve"),
        f"primary{DAY_AHEAD}": _upward("Primary Reserve", "PJM RTO Primary Reserve"),
        f"thirty-minute{DAY_AHEAD}": _upward("Thirty Minutes Reserve", "PJM RTO Thirty Minutes Reserve"),
    },
    unpaid=r"(?i)^(MAD|Mid-Atlantic)\b|\bratio\b",  # a subzone's prices, and the mileage ratio
)


def reserve_timetable(settings: Settings, service: str) -> MarketRules:
    """Day-ahead reserve results come out with the energy prices, and real-time ones with the real-time prices."""
    rules = settings.market
    like = ENERGY if service.endswith(DAY_AHEAD) else IMBALANCE
    usual = {RESERVE_UP: rules.timetable.get(like, Publication())}
    timetable = usual | rules.timetable if service == PRODUCTS.default(settings) else rules.timetable | usual
    return rules.model_copy(update={"timetable": timetable})


def _node_prices(table: Table, settings: Settings) -> pd.DataFrame:
    table = node_rows(table, settings, NODE, "pnode_id")
    starts = _starts(table)
    ends = _ends(starts)
    return pd.concat(
        series_rows(series, starts, ends, table.numbers(column)) for series, column in LMP.items() if table.has(column)
    )


def node_rows(table: Table, settings: Settings, names: Name, number: str) -> Table:
    """The current rows of `market.node`, which is a name or a number. Several nodes may share a name."""
    node = settings.market.node
    table = _current(table.select(number if node.isdecimal() and table.has(number) else names, node, "market.node"))
    if table.has(number) and len(ids := table.numbers(number).dropna().unique()) > 1:
        choices = listed(f"{each:.0f}" for each in sorted(ids))
        raise table.refusal(f"{len(ids)} nodes are named {node}. Set market.node to one of their ids: {choices}.")
    return table


def _market_results(table: Table, settings: Settings) -> pd.DataFrame:
    table = table.select("locale", WHOLE_SYSTEM, "the download's locale")
    table, series = PRODUCTS.rows(table, settings, table.text("service"))
    return reserve_rows(settings, series, _starts(table), paid_price(table, "mcp", "mcp_capped"))


def paid_price(table: Table, cleared: str, capped: str) -> pd.Series:
    price = table.numbers(cleared)
    return table.numbers(capped).fillna(price) if table.has(capped) else price


def _ancillary_services(table: Table, settings: Settings) -> pd.DataFrame:
    """Regulation's price comes in two rows an hour, for capability and for performance."""
    table = _current(table)
    table, series = PRODUCTS.rows(table, settings, table.text("ancillary_service"))
    starts, price = _starts(table), table.numbers("value")
    is_regulation = series.map(plain) == RESERVE_SYMMETRIC
    price[is_regulation] = _regulation_sums(table.where(is_regulation), starts[is_regulation], price[is_regulation])
    return reserve_rows(settings, series, starts, price)


def _regulation_sums(table: Table, starts: pd.Series, price: pd.Series) -> pd.Series:
    """Each hour's sum, on the row of its capability price."""
    capability = table.text("ancillary_service").str.lower().str.endswith("capability")
    parts = pd.DataFrame({"start": starts, "capability": capability, "price": price}).dropna().drop_duplicates()
    hours = parts.groupby("start").agg(price=("price", "sum"), rows=("price", "size"), first=("capability", "sum"))
    total = hours["price"].where((hours["rows"] == 2) & (hours["first"] == 1)).round(6)
    price = pd.Series(total.reindex(starts).to_numpy(), table.index)
    table.reject(starts.notna() & price.isna(), "the hour needs one capability price and one performance price")
    return price.where(capability)


def _regulation_bill(table: Table, settings: Settings) -> pd.DataFrame:
    [(_, series)] = PRODUCTS.among(table, settings, ["REG"])
    starts = _starts(table)
    ends = _ends(starts)
    if table.has("datetime_ending_utc"):
        ends = table.instants("datetime_ending_utc", "UTC", day_first=False)
    price = (table.numbers("rmccp") + table.numbers("rmpcp")).round(6)
    return series_rows(series, starts, ends, price, market_wide=True)


def reserve_rows(
    settings: Settings, series: pd.Series, starts: pd.Series, price: pd.Series, ends: pd.Series | None = None
) -> pd.DataFrame:
    rows = []
    for name, own in starts.groupby(series):
        own_ends, published = _ends(own) if ends is None else ends[own.index], None
        if plain(str(name)) == RESERVE_UP:
            rules = reserve_timetable(settings, split(str(name))[1] or PRODUCTS.default(settings))
            dated = own[own.notna() & own_ends.notna()]
            published = pd.Series(known_at(rules, str(name), dated, own_ends[dated.index]), dated.index)
            published = published.reindex(own.index)
        rows.append(series_rows(str(name), own, own_ends, price[own.index], published, market_wide=True))
    return pd.concat(rows)


def _forecast(series: str, column: str, table: Table, settings: Settings) -> pd.DataFrame:
    if series == LOAD_FORECAST:
        table = table.select("forecast_area", ("RTO", "RTO_COMBINED"), "the download's forecast area")
    starts = table.instants(FORECAST_START, _zone_of(table, FORECAST_START), day_first=False)
    evaluated = issued_on_the_clock(table, EVALUATED, _zone_of(table, EVALUATED), day_first=False)
    return series_rows(series, starts, _ends(starts), table.numbers(column), evaluated, market_wide=True)


def _forecast_layout(kind: str, series: str, column: str) -> Layout:
    columns = (EVALUATED, FORECAST_START, column)
    return Layout(f"PJM {kind} forecast", columns, partial(_forecast, series, column), "pjm")


def _zone_of(table: Table, column: Name) -> str:
    return "UTC" if key(table.header(column)).endswith("utc") else ZONE


def _current(table: Table) -> Table:
    """Without the rows that a later version replaced."""
    if not table.has("row_is_current"):
        return table
    return table.where(table.flags("row_is_current") | (table.text("row_is_current") == ""))


def _starts(table: Table) -> pd.Series:
    return table.instants(START, _zone_of(table, START), day_first=False)


def _ends(starts: pd.Series) -> pd.Series:
    """Feeds of 60, 30 and 5 minutes share their columns, and one changed its step, so each day's stamps must tell."""
    day, minute = starts.dt.tz_convert(ZONE).dt.tz_localize(None).dt.normalize(), starts.dt.minute
    step = pd.Series(HOUR, starts.index)
    step[day.isin(day[minute > 0])] = HOUR / 2
    step[day.isin(day[minute % 30 > 0])] = HOUR / 12
    # A range includes its end, so a download often closes with one stamp of the next day.
    step[starts.groupby(day).transform("nunique") == 1] = step.min()
    return starts + step


LAYOUTS = (
    Layout("PJM day-ahead prices", (START, NODE, LMP[ENERGY]), _node_prices, "pjm"),
    Layout("PJM real-time prices", (START, NODE, LMP[IMBALANCE]), _node_prices, "pjm"),
    Layout("PJM reserve market results", (START, "locale", "service", "mcp"), _market_results, "pjm"),
    Layout("PJM ancillary service prices", (START, "ancillary_service", "value"), _ancillary_services, "pjm"),
    Layout("PJM regulation billing prices", (START, "rmccp", "rmpcp"), _regulation_bill, "pjm"),
    _forecast_layout("load", LOAD_FORECAST, "forecast_load_mw"),
    _forecast_layout("wind", WIND_FORECAST, "wind_forecast_mwh"),
    _forecast_layout("solar", SOLAR_FORECAST, "solar_forecast_mwh"),
)
