"""NESO's response and reserve auction results."""

import pandas as pd

from domain.market.series import RESERVE_DOWN, RESERVE_UP
from domain.settings.root import Settings
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows
from warehouse.ingest.publishers.products import Products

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
    return series_rows(series, starts, ends, table.numbers("clearingPrice"), market_wide=True)


LAYOUTS = (
    Layout(
        "NESO auction results",
        ("auctionProduct", "deliveryStart", "deliveryEnd", "clearingPrice"),
        _auction_results,
        "gb",
    ),
)
