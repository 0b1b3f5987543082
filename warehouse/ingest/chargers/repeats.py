"""Rows that tell of a session which another row already has. They count as duplicates."""

import numpy as np
import pandas as pd

from warehouse.ingest.chargers.cells import accepted, first_line
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.formats.cells import Bools
from warehouse.ingest.formats.local_time import utc_times
from warehouse.ingest.formats.table import Table

SAME_KWH = 1e-3
# A stop that is sent again comes within minutes, and a day that is cut off ends at 23:59 or later.
_RESENT_WITHIN = pd.Timedelta(minutes=5)
_BEFORE_MIDNIGHT = pd.Timedelta(minutes=1)
_QUARTER_HOUR_MICROSECONDS = 900_000_000


def without(table: Table, rows: pd.DataFrame, repeats: pd.Series) -> pd.DataFrame:
    repeats = repeats & ~repeats.index.isin(table.rejections().index)
    table.findings.summarised += int(repeats.sum())
    return rows[~rows.index.isin(repeats.index[repeats])] if repeats.any() else rows


def earlier_stops(table: Table, export: Export, rows: pd.DataFrame, record: pd.Series | None) -> pd.Series:
    """Of the rows of one transaction, all but the last stop that has an energy.

    Rows with one charger and arrival are one transaction if they share its number. Without numbers, they must share
    the connector or the meter's start, or have the same energy and nearly the same stop: else they are two sockets.
    """
    start = ["charger", "plug_in"]
    twins = rows[rows.duplicated(start, keep=False) & accepted(table)]
    energy = twins["energy_kwh"]
    label = pd.Series("", twins.index, "str")
    if "meter_start" in twins:
        energy = (twins["meter_end"] - twins["meter_start"]).where(twins["meter_end"] > twins["meter_start"], energy)
        label = twins["meter_start"].astype("str").where(twins["meter_start"] > 0, "")
    if table.has(export.connector):
        numbered = table.text(export.connector).str.fullmatch(r"\d+(?:\.0)?|[A-Z]")
        label = label.mask(numbered[twins.index], "connector")
    twins = twins.assign(usable=energy > 0, energy=energy, record="" if record is None else record[twins.index])
    twins["label"] = label.where(twins["record"] == "", "record")
    twins = twins.sort_values(["usable", "plug_out", "energy"], kind="stable", na_position="first")
    same = [*start, "record", "label"]
    later = twins.groupby(same)[["plug_out", "energy"]].shift(-1)
    resent = (later["plug_out"] - twins["plug_out"] <= _RESENT_WITHIN) & (
        (later["energy"] - twins["energy"]).abs() < SAME_KWH
    )
    # Rows that end together are repeats or corrections, which the warehouse tells apart.
    ends = twins.groupby(same)["plug_out"].transform("last")
    superseded = twins.duplicated(same, keep="last") & (twins["label"] != "") & (twins["plug_out"] != ends)
    return (superseded | (resent & (later["plug_out"] > twins["plug_out"]))).reindex(rows.index, fill_value=False)


def at_midnight(instants: pd.Series, zone: str) -> Bools:
    """On the clock of `zone`, or in UTC, where servers cut their days."""
    found = utc_times(instants).view(np.int64) % _QUARTER_HOUR_MICROSECONDS == 0
    utc = pd.DatetimeIndex(instants[found])
    local = utc.tz_convert(zone)
    found[found] = ((utc.hour == 0) & (utc.minute == 0)) | ((local.hour == 0) & (local.minute == 0))
    return found


def without_midnight_repeats(table: Table, rows: pd.DataFrame, zone: str, untidy: bool) -> pd.DataFrame:
    """A row from midnight to the end of an earlier session, with its energy, is that session again.

    In an `untidy` export it may hold just the rest of the energy, or the earlier row may be cut off at midnight.
    """
    midnight = at_midnight(rows["plug_in"], zone)
    if not midnight.any():
        return rows
    rejected = table.rejections().index
    tails = _brief(rows[midnight].drop(rejected, errors="ignore").dropna(subset="plug_out"))
    ends_alike = pd.Series(utc_times(rows["plug_out"]).view(np.int64)).isin(utc_times(tails["plug_out"]).view(np.int64))
    wholes = _brief(rows[ends_alike.to_numpy()].drop(rejected, errors="ignore"))
    pairs = tails.merge(wholes, on=["charger", "plug_out"], suffixes=("", "_whole"))
    rest = pairs["energy_kwh_whole"] - pairs["energy_kwh"]
    is_part = untidy & (rest > 0) & (pairs["record_id"] == pairs["record_id_whole"])
    again = pairs.loc[(pairs["plug_in_whole"] < pairs["plug_in"]) & ((rest.abs() < SAME_KWH) | is_part), "row"]
    if len(again):
        repeats = pd.Series(rows.index.isin(again), rows.index)
        table.warn(
            f"Sessions that are listed again from midnight count once: {repeats.sum():,} of the rows, the first on "
            f"line {first_line(table, repeats)}."
        )
        rows = without(table, rows, repeats)
    return _rejoined(table, rows, tails[~tails["row"].isin(again)]) if untidy else rows


def _brief(rows: pd.DataFrame) -> pd.DataFrame:
    record = rows["record_id"].fillna("") if "record_id" in rows else ""
    return rows[["charger", "plug_in", "plug_out", "energy_kwh"]].assign(record_id=record, row=rows.index)


def _rejoined(table: Table, rows: pd.DataFrame, tails: pd.DataFrame) -> pd.DataFrame:
    """A session that was cut at midnight is one again, with the energy of all its pieces."""
    heads = _brief(rows[rows["charger"].isin(tails["charger"])].drop(table.rejections().index, errors="ignore"))
    heads["cut"] = (heads["plug_out"] + _BEFORE_MIDNIGHT).dt.floor("15min")
    heads = heads[heads["plug_out"] <= heads["cut"]]
    pairs = tails.merge(
        heads,
        left_on=["charger", "record_id", "plug_in"],
        right_on=["charger", "record_id", "cut"],
        suffixes=("", "_head"),
    )
    pairs = pairs[pairs["plug_in_head"] < pairs["plug_in"]]
    if pairs.empty:
        return rows
    # Pieces that are listed twice go with the first of their kind.
    first = pairs.sort_values(["plug_in", "row", "row_head"]).drop_duplicates(["charger", "record_id", "plug_in"])
    head_of: dict[int, int] = {}
    for tail, head in zip(first["row"], first["row_head"], strict=True):
        head_of[tail] = head_of.get(head, head)
    pieces = rows.loc[list(head_of)].groupby(head_of)
    rows = rows.copy()
    ends = pieces["plug_out"].max()
    rows.loc[ends.index, "plug_out"] = ends
    rows.loc[ends.index, "energy_kwh"] += pieces["energy_kwh"].sum()
    spent = pd.Series(rows.index.isin([*pairs["row"], *pairs["row_head"]]) & ~rows.index.isin(ends.index), rows.index)
    table.warn(
        f"Sessions that were cut at midnight were joined, and their energy added up: {len(ends):,}, the first on "
        f"line {table.lines[ends.index.min()]}."
    )
    return without(table, rows, spent)
