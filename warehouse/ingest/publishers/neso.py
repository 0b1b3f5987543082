"""NESO's response and reserve auction results, and its forecast of embedded solar power."""

from dataclasses import replace

import numpy as np
import pandas as pd

from domain.history import SOLAR_FORECAST
from domain.market.series import RESERVE_DOWN, RESERVE_UP
from domain.settings.root import Settings
from warehouse.ingest.forecast_timing import issued_by_name
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows
from warehouse.ingest.publishers.elexon import PERIOD, SETTLEMENT, ZONE, counted_starts
from warehouse.ingest.publishers.products import Products, procured

SOLAR = "EMBEDDED_SOLAR_FORECAST"
ISSUED = "Forecast_Datetime"

# Positive reserve and low-frequency response raise the frequency, which a fleet does by consuming less.
PRODUCTS = Products(
    "NESO",
    {
        "quick-reserve": {"PQR": RESERVE_UP, "NQR": RESERVE_DOWN},
        "slow-reserve": {"PSR": RESERVE_UP, "NSR": RESERVE_DOWN},
        "balancing-reserve": {"PBR": RESERVE_UP, "NBR": RESERVE_DOWN},
        "dynamic-containment": {"DCL": RESERVE_UP, "DCH": RESERVE_DOWN},
        "dynamic-moderation": {"DML": RESERVE_UP, "DMH": RESERVE_DOWN},
        "dynamic-regulation": {"DRL": RESERVE_UP, "DRH": RESERVE_DOWN},
    },
)


def _auction_results(table: Table, settings: Settings) -> pd.DataFrame:
    table, series = PRODUCTS.rows(table, settings, table.text("auctionProduct"))
    starts, ends = (table.instants(column, "UTC") for column in ("deliveryStart", "deliveryEnd"))
    rows = [series_rows(series, starts, ends, table.numbers("clearingPrice"), market_wide=True)]
    if table.has("clearedVolume"):
        rows.append(series_rows(procured(series), starts, ends, table.numbers("clearedVolume"), market_wide=True))
    return pd.concat(rows)


def _solar_forecast(table: Table, settings: Settings) -> pd.DataFrame:
    if table.has(ISSUED):
        stamps = table.stamps(ISSUED, day_first=True)
        # It is London's time, in spite of its Z.
        stamps = replace(stamps, offset_seconds=np.where(stamps.offset_seconds == 0, np.nan, stamps.offset_seconds))
        issued = table.in_utc(stamps, ZONE, second=pd.Series(True, table.index))
    else:
        issued = issued_by_name(table, r"(\d{12})_embedded_forecast", "%Y%m%d%H%M", "UTC")
    starts = counted_starts(table, "Settlement Date", PERIOD)
    return series_rows(SOLAR_FORECAST, starts, PERIOD, table.numbers(SOLAR), issued, market_wide=True)


LAYOUTS = (
    Layout("NESO embedded solar forecast", (*SETTLEMENT, SOLAR), _solar_forecast, "gb"),
    Layout(
        "NESO auction results",
        ("auctionProduct", "deliveryStart", "deliveryEnd", "clearingPrice"),
        _auction_results,
        "gb",
    ),
)
