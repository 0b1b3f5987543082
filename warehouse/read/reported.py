"""What the market and the meters reported of a live day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from domain.market.clearing import ReportedAward
from domain.market.rules import MarketRules
from domain.market.series import KW_PER_MW
from domain.timegrid import Floats, TimeGrid, hours_since
from warehouse.db.connection import read_frame
from warehouse.db.loaded_tables import OF_MARKET, newest_values
from warehouse.read.values import OVERLAPS

_HOURS = "((epoch(interval_end) - epoch(interval_start)) / 3600)"
# As power, a reading can be cut where a later one covers part of it.
_METER_POWER = f"""(SELECT rowid AS version, charger AS series, interval_start, interval_end, load_id,
    load_id AS known_at, metered_kwh / {_HOURS} AS value FROM meter_versions)"""


@dataclass(frozen=True)
class MeterReadings:
    kwh: Floats
    """The fleet's net energy in each interval. NaN where readings are lacking."""
    unmetered_chargers: int = 0
    """Where readings name the sessions' chargers: those with a session in the span, and no reading at all."""

    @property
    def complete(self) -> bool:
        return not np.isnan(self.kwh).any()


def read_awards(con: DuckDBPyConnection, rules: MarketRules, grid: TimeGrid) -> dict[str, ReportedAward]:
    """The reported awards within a delivery day, by the name of the product's price series."""
    query = f"FROM award_versions WHERE {OF_MARKET} AND {OVERLAPS} ORDER BY load_id, interval_start, awarded_mw, price"
    rows = read_frame(con, query, since=grid.start, until=grid.end)
    rows["product"] = [rules.series_of(*names) for names in zip(rows["service"], rows["product"], strict=True)]
    return {str(product): _newest_award(own, grid) for product, own in rows.groupby("product")}


def _newest_award(rows: pd.DataFrame, grid: TimeGrid) -> ReportedAward:
    minutes = grid.at(1)
    volume_mw, priced_mw, payment = sums = np.zeros((3, len(minutes)))
    for _, load in rows.groupby("load_id"):
        spans = [minutes.span(*times) for times in zip(load["interval_start"], load["interval_end"], strict=True)]
        for span in spans:
            sums[:, span] = 0
        for span, awarded_mw, price in zip(spans, load["awarded_mw"], load["price"], strict=True):
            volume_mw[span] += awarded_mw
            if not np.isnan(price):
                priced_mw[span] += abs(awarded_mw)
                payment[span] += abs(awarded_mw) * price
    volume_mw, priced_mw, payment = sums.reshape(3, len(grid), -1).mean(axis=2)
    price = np.divide(payment, priced_mw, out=np.full(len(grid), np.nan), where=priced_mw > 0)
    return ReportedAward(np.round(volume_mw * KW_PER_MW, 9), price)


def read_meters(con: DuckDBPyConnection, grid: TimeGrid) -> MeterReadings | None:
    """The fleet's own readings or the sum of the chargers': whichever covers more, then the newer. None without any."""
    span = {"since": grid.start, "until": grid.end}
    if not con.execute(f"SELECT 1 FROM meter_versions WHERE {OVERLAPS} LIMIT 1", span).fetchall():
        return None
    newest = f"WITH readings AS MATERIALIZED ({newest_values(OVERLAPS, _METER_POWER)})"
    sums = f"""{newest} SELECT series <> '' AS by_charger, interval_start, interval_end, max(load_id) AS load_id,
        sum(value::DECIMAL(28, 9))::DOUBLE AS kw FROM readings GROUP BY ALL ORDER BY ALL"""
    found = []
    for by_charger, rows in read_frame(con, sums, **span).groupby("by_charger"):
        readings = MeterReadings(_energy(rows, grid))
        if by_charger:
            readings = _against_sessions(con, newest, readings.kwh, grid)
        found.append((np.isfinite(readings.kwh).sum(), rows["load_id"].max(), not by_charger, readings))
    return max(found, key=lambda each: each[:3])[3]


def _energy(rows: pd.DataFrame, grid: TimeGrid) -> Floats:
    """Rows of `kw` added up, in the intervals that they cover throughout."""
    begin, end = (hours_since(grid.start, rows[name]) for name in ("interval_start", "interval_end"))
    cuts = np.unique(np.concatenate([begin, end, grid.edge_hours]).round(9))
    first, stop = np.searchsorted(cuts, begin.round(9)), np.searchsorted(cuts, end.round(9))

    def running(values: Floats) -> Floats:
        return np.cumsum(np.bincount(first, values, len(cuts)) - np.bincount(stop, values, len(cuts)))[:-1]

    pieces = np.where(running(np.ones(len(rows))) > 0, running(rows["kw"].to_numpy()) * np.diff(cuts), np.nan)
    edges = np.searchsorted(cuts, grid.edge_hours.round(9))
    return np.add.reduceat(pieces[: edges[-1]], edges[:-1]).round(9)


def _against_sessions(con: DuckDBPyConnection, newest: str, kwh: Floats, grid: TimeGrid) -> MeterReadings:
    """A charger's readings may skip the time in which it stood empty, but not a part of a stay."""
    stays = read_frame(
        con,
        f"""{newest}, stays AS (
            SELECT DISTINCT charger, greatest(plug_in, $since) AS begins, least(plug_out, $until) AS ends
            FROM sessions WHERE plug_in < $until AND plug_out > $since
        )
        SELECT charger, begins, ends, charger IN (SELECT series FROM readings) AS metered,
            coalesce(sum(epoch(least(ends, interval_end)) - epoch(greatest(begins, interval_start)))
                FILTER (series IS NOT NULL), 0) < epoch(ends) - epoch(begins) - 1 AS lacking
        FROM stays LEFT JOIN readings ON series = charger AND interval_start < ends AND interval_end > begins
        GROUP BY charger, begins, ends""",
        since=grid.start,
        until=grid.end,
    )
    for begins, ends in stays.loc[stays["metered"] & stays["lacking"], ["begins", "ends"]].itertuples(index=False):
        kwh[grid.span(begins, ends)] = np.nan
    return MeterReadings(kwh, stays.loc[~stays["metered"], "charger"].nunique() if stays["metered"].any() else 0)
