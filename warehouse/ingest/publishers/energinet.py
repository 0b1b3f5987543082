"""Energinet's spot, FCR and imbalance data sets, old and new, as portal downloads and as API replies."""

from functools import partial, reduce

import pandas as pd

from domain.market.series import ENERGY, IMBALANCE, RESERVE_DOWN, RESERVE_SYMMETRIC, RESERVE_UP
from domain.settings.root import Settings
from domain.timegrid import HOUR
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows
from warehouse.ingest.publishers.products import Products, procured
from warehouse.ingest.publishers.resolution import steps_shown

ZONE = "Europe/Copenhagen"
HOURLY = ("HourUTC", "HourDK")
QUARTERLY = ("TimeUTC", "TimeDK")
SPOT, DAY_AHEAD, IMBALANCE_PRICE = "SpotPriceEUR", "DayAheadPriceEUR", "ImbalancePriceEUR"
PURCHASED = "PurchasedVolumeTotal"  # the Nordic purchase; the zone's own share can be empty beside a good price
FCR_AREA = "DK2"  # DK1 is in the continental grid, whose reserves these sets do not cover

# Each FCR product: its ProductName, its column in the old data set, and its series.
FCR = {
    "fcr-n": ("FCR-N", "FCR_N_PriceEUR", RESERVE_SYMMETRIC),
    "fcr-d-up": ("FCR-D upp", "FCR_D_UpPriceEUR", RESERVE_UP),
    "fcr-d-down": ("FCR-D ned", "FCR_D_DownPriceEUR", RESERVE_DOWN),
}
# The auctions were D-2 and D-1 before the early one moved to the day before. Nobody is paid `Total`, a blend.
AUCTIONS = {"late": ("D-1 late", "D-1"), "early": ("D-1 early", "D-2")}
PRODUCTS = Products(
    "Energinet",
    {
        f"{product}-{auction}": dict.fromkeys((*(f"{name} {kind}" for kind in kinds), old_column), series)
        for product, (name, old_column, series) in FCR.items()
        for auction, kinds in AUCTIONS.items()
    },
    unpaid=r"(?i)total$",
)


def _area_prices(time: tuple[str, str], price: str, table: Table, settings: Settings) -> pd.DataFrame:
    """Users join these sets and rename their columns, so every price column is read."""
    table = table.select("PriceArea", settings.market.node, "market.node")
    table.header(price)  # refuses a download in DKK alone
    starts, ends = _intervals(table, time)
    # The quarter-hourly imbalance set repeats the spot price, and is no source for it.
    spot = DAY_AHEAD if time == QUARTERLY and table.has(IMBALANCE_PRICE) else (DAY_AHEAD, SPOT)
    columns: dict[str, Name] = {ENERGY: spot, IMBALANCE: IMBALANCE_PRICE}
    return pd.concat(
        series_rows(series, starts, ends, _first_given(table, column))
        for series, column in columns.items()
        if table.has(column)
    )


def _first_given(table: Table, column: Name) -> pd.Series:
    """Where the old set and the new were joined, each row has its price in one of their columns."""
    names = [column] if isinstance(column, str) else column
    return reduce(pd.Series.fillna, (table.numbers(name) for name in names if table.has(name)))


def _fcr_auctions(table: Table, settings: Settings) -> pd.DataFrame:
    table = table.select("PriceArea", settings.market.node, "market.node")
    table, series = PRODUCTS.rows(table, settings, table.text("ProductName") + " " + table.text("AuctionType"))
    price = table.numbers("PriceTotalEUR")
    intervals = _intervals(table, HOURLY)
    if not table.has(PURCHASED):
        return series_rows(series, *intervals, price)
    volume = table.numbers(PURCHASED)
    price = price.mask((price == 0) & (volume == 0))  # an auction that bought nothing set no price
    return pd.concat([series_rows(series, *intervals, price), series_rows(procured(series), *intervals, volume)])


def _old_fcr(table: Table, settings: Settings) -> pd.DataFrame:
    """One mean price an hour serves both auctions. A zero stands for a missing price."""
    if settings.market.node.upper() != FCR_AREA:
        raise table.refusal(f"it holds prices for {FCR_AREA}, and market.node is {settings.market.node}.")
    held = [column for _, column, _ in FCR.values() if table.has(column)]
    intervals = _intervals(table, HOURLY)
    return pd.concat(
        series_rows(series, *intervals, table.numbers(column).replace(0, float("nan")))
        for column, series in PRODUCTS.among(table, settings, held)
    )


def _intervals(table: Table, time: tuple[str, str]) -> tuple[pd.Series, pd.Series]:
    utc, danish = time
    starts = (
        _repeated_hour_repaired(table, table.instants(utc, "UTC")) if table.has(utc) else table.instants(danish, ZONE)
    )
    step = steps_shown(table, starts, HOUR if time == HOURLY else HOUR / 4, ZONE)
    for length in step.unique():
        off_grid = (step == length) & starts.notna() & (starts != starts.dt.floor(length))
        table.reject(off_grid, f"the time is not the start of a {length.seconds // 60}-minute interval")
    return starts, starts + step


def _repeated_hour_repaired(table: Table, starts: pd.Series) -> pd.Series:
    """FcrNdDK2 has stamped autumn's two 02:00 hours 01:00 and 01:01 UTC. They are 00:00 and 01:00 UTC."""
    minute = HOUR / 60
    for stamp in starts[(starts.dt.hour == 1) & (starts.dt.minute == 1)].unique():
        second, first = stamp - minute, stamp - minute - HOUR
        if first.tz_convert(ZONE).hour == second.tz_convert(ZONE).hour and not (starts == first).any():
            starts = starts.mask(starts == second, first).mask(starts == stamp, second)
            table.warn(f"The repeated hours of {stamp:%Y-%m-%d}, stamped 01:00 and 01:01 UTC, are 00:00 and 01:00.")
    return starts


def _area_layout(name: str, time: tuple[str, str], price: str) -> Layout:
    # A download in DKK alone is recognised too, so that its refusal names the missing column.
    columns = (time, "PriceArea", (price, price.replace("EUR", "DKK")))
    return Layout(f"Energinet {name}", columns, partial(_area_prices, time, price), "dk2")


LAYOUTS = (
    _area_layout("Elspotprices", HOURLY, SPOT),
    _area_layout("DayAheadPrices", QUARTERLY, DAY_AHEAD),
    _area_layout("RegulatingBalancePowerdata", HOURLY, IMBALANCE_PRICE),
    _area_layout("ImbalancePrice", QUARTERLY, IMBALANCE_PRICE),
    _area_layout("DayAheadPrices", HOURLY, DAY_AHEAD),
    _area_layout("Elspotprices", QUARTERLY, SPOT),
    Layout(
        "Energinet FcrNdDK2", (HOURLY, "PriceArea", "ProductName", "AuctionType", "PriceTotalEUR"), _fcr_auctions, "dk2"
    ),
    Layout("Energinet FcrReservesDK2", (HOURLY, ("FCR_N_PriceEUR", "FCR_D_UpPriceEUR")), _old_fcr, "dk2"),
)
