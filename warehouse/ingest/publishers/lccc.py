"""The Low Carbon Contracts Company's reference price, which blends Great Britain's hourly day-ahead auctions."""

import pandas as pd

from domain.market.series import ENERGY
from domain.settings.root import Settings
from domain.timegrid import HOUR
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows
from warehouse.ingest.publishers.elexon import PERIOD, counted_starts

_LONGEST_DAY_HOURS = 25


def _reference_prices(table: Table, settings: Settings) -> pd.DataFrame:
    """Its settlement periods are hours, unlike Elexon's, unless someone has split them."""
    periods = table.numbers("Settlement Period", required=True)
    # A few stray numbers do not halve every period: nearly half of a day's half hours count past its hours.
    in_halves = periods.between(_LONGEST_DAY_HOURS + 1, 2 * _LONGEST_DAY_HOURS).mean() > 1 / 4
    if in_halves:
        table.warn(f"The periods count past {_LONGEST_DAY_HOURS}, so they were read as half hours.")
    length = PERIOD if in_halves else HOUR
    starts = counted_starts(table, "IMRP Date", length)
    return series_rows(ENERGY, starts, length, table.numbers("IMRP Amount"), market_wide=True)


LAYOUTS = (
    Layout("LCCC day-ahead auction prices", ("IMRP Date", "Settlement Period", "IMRP Amount"), _reference_prices, "gb"),
)
