"""Elexon's system prices, market index and forecasts, from the Insights API, its downloads and the Elexon Portal."""

import pandas as pd

from domain.history import LOAD_FORECAST, WIND_FORECAST
from domain.market.series import ENERGY, IMBALANCE
from domain.settings.root import Settings
from domain.timegrid import HOUR
from warehouse.ingest.formats.headers import position
from warehouse.ingest.formats.local_time import day_spans
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import STAND_IN, Layout, series_rows

ZONE = "Europe/London"
PERIOD = HOUR / 2
SETTLEMENT = ("Settlement Date", "Settlement Period")
BUY_PRICE = ("System Buy Price", "System Buy Price (£/MWh)", "System Buy Price (GBP/MWh)")
SELL_PRICE = ("System Sell Price", "System Sell Price (£/MWh)", "System Sell Price (GBP/MWh)")
PROVIDER = ("Data Provider", "Market Index Data Provider Id", "Market Index Data Provider")
INDEX_PRICE = ("Price", "Market Index Price", "Market Index Price (£/MWh)", "Market Index Price (GBP/MWh)")
INDEX_VOLUME = ("Volume", "Market Index Volume", "Market Index Volume (MWh)")
ISSUE = ("Publish Time", "Start Time")
DEMAND = ("Demand", "National Demand")
TRADED_INDEX = "APXMIDP"  # the other provider reports almost no trades


def _system_prices(table: Table, settings: Settings) -> pd.DataFrame:
    price = table.numbers(BUY_PRICE)
    if table.has(SELL_PRICE) and (differing := int(((table.numbers(SELL_PRICE) - price).abs() > 0.005).sum())):
        table.warn(f"The sell price differs from the buy price in {differing} periods. The buy price is used.")
    starts, created = _period_starts(table), _optional_instants(table, "Created Date Time")
    if created is None:
        return series_rows(IMBALANCE, starts, PERIOD, price, market_wide=True)
    # That is the time of the latest settlement run, a day or more after the first price. It dates only a revision.
    revisions = created.where(created > created.groupby(starts).transform("min"))
    rows = series_rows(IMBALANCE, starts, PERIOD, price, revisions, market_wide=True)
    return rows.assign(revised_at=created.dt.as_unit("us"))


def _market_index(table: Table, settings: Settings) -> pd.DataFrame:
    """An index of trades up to delivery, so unlike an auction's price it is known only afterwards."""
    table = table.select(PROVIDER, TRADED_INDEX, "the download's data provider")
    starts, price = _period_starts(table), table.numbers(INDEX_PRICE)
    no_trade = (price == 0) & (table.numbers(INDEX_VOLUME) == 0)
    return series_rows(ENERGY, starts, PERIOD, price.mask(no_trade), starts + PERIOD, market_wide=True)


def _demand_forecast(table: Table, settings: Settings) -> pd.DataFrame:
    table = _of_dataset(table, "NDF").select("Boundary", "N", "the download's boundary")
    return _forecast_rows(table, LOAD_FORECAST, PERIOD, table.numbers(DEMAND))


def _wind_forecast(table: Table, settings: Settings) -> pd.DataFrame:
    table = _of_dataset(table, "WINDFOR")
    return _forecast_rows(table, WIND_FORECAST, HOUR, table.numbers("Generation"))


def _of_dataset(table: Table, name: str) -> Table:
    """Other data sets have the same columns."""
    return table.select("Dataset", name, "the download's data set") if table.has("Dataset") else table


def _forecast_rows(table: Table, series: str, length: pd.Timedelta, values: pd.Series) -> pd.DataFrame:
    published, starts = (table.instants(column, "UTC", day_first=True) for column in ISSUE)
    return series_rows(series, starts, length, values, published, market_wide=True)


def _period_starts(table: Table) -> pd.Series:
    """A settlement day counts 46, 48 or 50 half hours from local midnight."""
    starts = counted_starts(table, "Settlement Date", PERIOD)
    if (stated := _optional_instants(table, "Start Time")) is not None:
        table.reject_cells(stated.notna() & (stated != starts), "Start Time", "is not that of the settlement period")
    return starts


def counted_starts(table: Table, date: str, length: pd.Timedelta) -> pd.Series:
    """The start of each row's `Settlement Period`, where periods of `length` are counted from local midnight."""
    day = table.wall_clock(date, day_first=True).dt.normalize()
    period = table.numbers("Settlement Period", required=True)
    midnight, day_length = day_spans(day, ZONE)
    valid = (period % 1 == 0) & (period >= 1) & (period <= day_length / length)
    table.reject_cells(~valid, "Settlement Period", "is not one of that day's")
    return midnight + (period.where(valid) - 1) * length


def _optional_instants(table: Table, column: str) -> pd.Series | None:
    return table.in_utc(table.stamps(column, day_first=True, required=False), "UTC") if table.has(column) else None


LAYOUTS = (
    Layout("Elexon system prices", (*SETTLEMENT, BUY_PRICE), _system_prices, "gb"),
    Layout(
        f"Elexon market index ({STAND_IN} for day-ahead prices)",
        (*SETTLEMENT, PROVIDER, INDEX_PRICE, INDEX_VOLUME),
        _market_index,
        "gb",
    ),
    # Outturns lack a boundary, or name a kind of plant.
    Layout(
        "Elexon demand forecast",
        (*ISSUE, DEMAND),
        _demand_forecast,
        "gb",
        also=lambda headers: position(headers, "Boundary") is not None,
    ),
    Layout(
        "Elexon wind forecast",
        (*ISSUE, "Generation"),
        _wind_forecast,
        "gb",
        also=lambda headers: position(headers, ("Fuel Type", "Boundary")) is None,
    ),
)
