"""fleetbid's own layout of prices."""

import numpy as np
import pandas as pd

from domain.errors import suggestion
from domain.market.series import SERIES
from domain.settings import Settings
from domain.timegrid import HOUR
from warehouse.db.loaded_tables import WEATHER
from warehouse.ingest.formats.local_time import passes
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows


def read_intervals(table: Table, zone: str, series: pd.Series) -> tuple[pd.Series, pd.Series]:
    """`interval_start` and `interval_end` in UTC, for rows of several `series` in any mix."""
    starts, ends = table.stamps("interval_start"), table.stamps("interval_end")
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


def _read_prices(table: Table, settings: Settings) -> pd.DataFrame:
    if table.has("node"):
        table = table.select("node", [settings.market.node, ""], "market.node")
    series = table.text("series").str.lower().str.replace(r"[\s-]+", "_", regex=True)
    known = (*SERIES, *WEATHER)
    for name in series[~series.isin(known)].unique()[:100]:
        table.reject_cells(series == name, "series", f"is unknown. {suggestion(name, known)}")
    table.reject(~series.isin(known), "the series is unknown")
    zone = settings.market.timezone
    start, end = read_intervals(table, zone, series.where(series.isin(known), ""))
    stated = read_known_at(table, zone)
    return series_rows(series, start, end, table.numbers("value", required=True), stated)


def read_known_at(table: Table, zone: str) -> pd.Series | None:
    """The optional `known_at`. In the repeated hour it is the later pass, which cannot look ahead."""
    if not table.has("known_at"):
        return None
    return table.in_utc(table.stamps("known_at", required=False), zone, second=pd.Series(True, table.index))


PRICES = Layout("prices", ("interval_start", "interval_end", "series", "value"), _read_prices)
