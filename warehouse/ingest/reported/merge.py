"""Adding awards and meter readings to those held. Nothing is deleted: a later load holds for the time it covers."""

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from domain.market.rules import MarketRules
from domain.market.series import plain
from domain.timegrid import DAY, Floats, TimeGrid
from warehouse.db.connection import read_frame
from warehouse.db.loaded_tables import AWARD_VERSIONS, METER_VERSIONS, OF_MARKET
from warehouse.ingest.merge_values import Merged
from warehouse.ingest.services import series_of
from warehouse.read.values import OVERLAPS

# Pairing readings day by day keeps the join from growing with the square of a charger's record.
_DAYS = "unnest(range(interval_start::DATE, interval_end::DATE + 1, INTERVAL 1 DAY)) AS day"
# Of the held readings that a new one overlaps, the newest load's decide whether it is news.
_NEW_READINGS = f"""
    SELECT new.* EXCLUDE (day), count(load_id) > 0 AS corrects FROM (SELECT *, {_DAYS} FROM readings) new
    LEFT JOIN (SELECT *, {_DAYS} FROM meter_versions WHERE {OVERLAPS}) old
        ON old.charger = new.charger AND old.day = new.day
        AND old.interval_start < new.interval_end AND old.interval_end > new.interval_start
    GROUP BY ALL HAVING $replace OR NOT coalesce(arg_max(
        old.interval_start = new.interval_start AND old.interval_end = new.interval_end
            AND abs(old.metered_kwh - new.metered_kwh) < 1e-9, load_id), false)"""


def merge_meters(con: DuckDBPyConnection, rows: pd.DataFrame, load_id: int, replace: bool) -> Merged:
    con.register("readings", rows)
    span = {"since": rows["interval_start"].min(), "until": rows["interval_end"].max()}
    new = read_frame(con, _NEW_READINGS, **span, replace=replace)
    con.unregister("readings")
    METER_VERSIONS.insert(con, new.drop(columns="corrects"), load_id=load_id)
    return Merged(len(new), int(new["corrects"].sum()))


def merge_awards(
    con: DuckDBPyConnection, rules: MarketRules, rows: pd.DataFrame, load_id: int, replace: bool
) -> tuple[Merged, list[str]]:
    """Store each day's awards of a product if they change anything. Gives warnings too.

    Held awards that the rows leave out end only with `replace`, or if the rows are plainly a new edition of them.
    """
    held = _held(con, rules, rows)
    new, stored, corrected, warnings = [], 0, 0, []
    for (product, day), own in rows.groupby(["product", rules.delivery_days(rows["interval_start"]).date]):
        minutes = TimeGrid(rules.day_begins(day), rules.day_begins(day + DAY), 1)
        on_the_day = (held["interval_end"] > minutes.start) & (held["interval_start"] < minutes.end)
        before, after = _by_minute(held[on_the_day & (held["product"] == product)], minutes), _by_minute(own, minutes)
        awarded, listed = np.nan_to_num(before[0]) != 0, ~np.isnan(after[0])
        same = np.asarray(np.isclose(before, after, rtol=1e-9, atol=1e-9, equal_nan=True).all(axis=0))
        left_out = awarded & ~listed
        if left_out.any():
            is_new_edition = replace or ((awarded & same).any() and left_out.sum() <= awarded.sum() / 2)
            warnings.append(_remark(product, day, left_out.sum() / 60, is_new_edition))
            left_out &= is_new_edition
            new.append(_without_award(left_out, minutes).assign(product=product))
        if left_out.any() or not same[listed].all() or (own["interval_end"] > minutes.end).any():
            new.append(own)
            stored += len(own)
            changed = ~same & ~np.isnan(before[0])
            corrected += sum(changed[minutes.span(*times)].any() for times in _times(own))
    if new := [each for each in new if len(each)]:
        _insert(con, rules, pd.concat(new), load_id)
    return Merged(stored, int(corrected)), warnings


def _held(con: DuckDBPyConnection, rules: MarketRules, rows: pd.DataFrame) -> pd.DataFrame:
    span = {"since": rows["interval_start"].min() - 2 * DAY, "until": rows["interval_end"].max() + 2 * DAY}
    held = read_frame(con, f"FROM award_versions WHERE {OF_MARKET} AND {OVERLAPS}", **span)
    return held.assign(
        product=[series_of(rules, *names) for names in zip(held["service"], held["product"], strict=True)]
    )


def _times(rows: pd.DataFrame) -> "zip[tuple[pd.Timestamp, pd.Timestamp]]":
    return zip(rows["interval_start"], rows["interval_end"], strict=True)


def _by_minute(rows: pd.DataFrame, minutes: TimeGrid) -> Floats:
    """The MW, the MW that have a price, and their payment, by each minute's newest load. NaN where none has it."""
    sums = np.full((3, len(minutes)), np.nan)
    for _, load in rows.groupby(rows["load_id"] if "load_id" in rows else np.zeros(len(rows))):
        spans = [minutes.span(*times) for times in _times(load)]
        for span in spans:
            sums[:, span] = 0
        for span, mw, price in zip(spans, load["awarded_mw"], load["price"], strict=True):
            sums[:, span] += [[mw], [0], [0]] if np.isnan(price) else [[mw], [mw], [mw * price]]
    return sums


def _without_award(chosen: np.ndarray, minutes: TimeGrid) -> pd.DataFrame:
    edges = minutes.start + pd.to_timedelta(np.flatnonzero(np.diff(chosen, prepend=False, append=False)), "min")
    return pd.DataFrame({"interval_start": edges[::2], "interval_end": edges[1::2], "awarded_mw": 0.0, "price": np.nan})


def _remark(product: str, day: object, hours: float, is_new_edition: bool) -> str:
    found = f"It leaves out {hours:g} h of {day} in which {product} was awarded before."
    if is_new_edition:
        return f"{found} It stands for the whole day, so they now have no award."
    return f"{found} Those awards stay. To drop them, list them with 0 MW, or load the file with --replace."


def _insert(con: DuckDBPyConnection, rules: MarketRules, rows: pd.DataFrame, load_id: int) -> None:
    names = rows["product"].unique()
    rows = rows.assign(
        product=rows["product"].map({name: plain(name) for name in names}),
        service=rows["product"].map({name: rules.service_of(name).lower() for name in names}),
    )
    AWARD_VERSIONS.insert(con, rows, market=f"{rules.timezone} {rules.currency.upper()}", load_id=load_id)
