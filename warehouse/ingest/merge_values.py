"""Adding the values of series to those held, without rewriting what an earlier gate knew."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from domain.history import OUTSIDE
from domain.market.series import plain
from domain.settings import Settings
from domain.timegrid import Floats
from warehouse.db.connection import read_frame, scope
from warehouse.db.loaded_tables import ALL_VERSIONS, SERIES_VERSIONS, WEATHER
from warehouse.ingest.formats.cells import Bools
from warehouse.ingest.formats.local_time import utc_times
from warehouse.ingest.layout import CORRECTIONS
from warehouse.ingest.parsing import INTERVAL
from warehouse.read.values import read_newest

# A report that still gives its first value does not undo a correction that was published apart from it.
_NO_CORRECTION = f"load_id NOT IN (SELECT load_id FROM loads WHERE contains(layout, '{CORRECTIONS}'))"


@dataclass(frozen=True)
class Merged:
    stored: int = 0
    corrected: int = 0


def merge_values(
    con: DuckDBPyConnection, settings: Settings, rows: pd.DataFrame, load_id: int, now: pd.Timestamp, replace: bool
) -> Merged:
    """Store the rows that say something new.

    A first value is known when its source or the timetable says. A value that differs from the one held is known
    when its source says, if that is a time of its own, and otherwise `now`. With `replace`, what the rows overlap
    is forgotten, so they are all first values.
    """
    rows = rows.drop_duplicates([*INTERVAL, "known_at"]).sort_values(["known_at", *INTERVAL], ignore_index=True)
    since, until = rows["interval_start"].min(), rows["interval_end"].max()
    if replace:
        _forget_overlapped(con, rows)
    names = rows["series"].unique().tolist()
    reported = f"list_contains($names, series) AND {_NO_CORRECTION}"
    rows = _beside_newest(rows, read_newest(con, since, until, reported, among=ALL_VERSIONS, names=names))
    rows = _beside_value_then(con, rows, since, until)
    same_time = rows["held_since"].fillna(rows["newest_since"]) == rows["known_at"]
    # Of several versions in one file, a later one may return to the value held, and is news all the same.
    # So is a forecast's vintage that changes nothing, since the one before it may yet be loaded.
    is_vintage = rows["series"].isin(OUTSIDE) & rows["stated"]
    may_be_news = is_vintage | rows.duplicated(INTERVAL, keep=False)
    repeats = _equal(rows["value"], rows["held_value"]) & (same_time | ~may_be_news)
    undated = rows["overlaps"] & (~rows["stated"] | same_time)
    new = rows[~((rows["stated"] & repeats) | (undated & rows["agrees"]))]
    revised_at = new["revised_at"].fillna(now) if "revised_at" in new else now
    revised_at = pd.Series(revised_at, new.index).where(lambda at: at > new["newest_since"], now)
    noticed = new[["known_at", "newest_since"]].assign(revised_at=revised_at).max(axis=1)
    new = new.assign(known_at=new["known_at"].mask(undated, noticed))
    SERIES_VERSIONS.insert(con, _with_scope(new, settings), load_id=load_id)
    corrects = new["overlaps"] & ~new["agrees"] & (undated | ~is_vintage)[new.index]
    return Merged(len(new), int(corrects.sum()))


def _equal(one: Floats, other: Floats) -> Bools:
    """Publishers pass prices through single precision: 46.31 comes back as 46.310001."""
    return np.isclose(one, other, rtol=2e-7, atol=2e-6)


def _forget_overlapped(con: DuckDBPyConnection, rows: pd.DataFrame) -> None:
    for series, intervals in rows.groupby("series"):
        con.register("replacing", intervals[["interval_start", "interval_end"]])
        con.execute(
            f"""DELETE FROM series_versions WHERE rowid IN (
                SELECT held.version FROM (FROM {ALL_VERSIONS} WHERE series = ?) held
                JOIN replacing r ON held.interval_start < r.interval_end AND held.interval_end > r.interval_start)""",
            [series],
        )
        con.unregister("replacing")


def _beside_newest(rows: pd.DataFrame, newest: pd.DataFrame) -> pd.DataFrame:
    """Add whether each row `overlaps` the newest values, `agrees` with them throughout, and their `newest_since`."""
    overlaps, agrees = np.zeros((2, len(rows)), bool)
    since = np.full(len(rows), np.datetime64("NaT", "us"))
    row_starts, row_ends = utc_times(rows["interval_start"]), utc_times(rows["interval_end"])
    for series, held in newest.groupby("series"):
        starts, ends, known = (utc_times(held[name]) for name in ("interval_start", "interval_end", "known_at"))
        values = held["value"].to_numpy()
        mine = np.flatnonzero(rows["series"] == series)
        first = np.searchsorted(ends, row_starts[mine], "right")
        last = np.searchsorted(starts, row_ends[mine], "left") - 1
        mine, first, last = (numbers[last >= first] for numbers in (mine, first, last))
        stretch = np.cumsum(np.append(False, (starts[1:] != ends[:-1]) | (values[1:] != values[:-1])))
        overlaps[mine] = True
        agrees[mine] = (
            (stretch[first] == stretch[last])
            & (starts[first] <= row_starts[mine])
            & (ends[last] >= row_ends[mine])
            & _equal(values[first], rows["value"].to_numpy()[mine])
        )
        since[mine] = known[first]
        for row, begin, end in np.column_stack([mine, first, last + 1])[last > first]:
            since[row] = known[begin:end].max()
    return rows.assign(overlaps=overlaps, agrees=agrees, newest_since=pd.DatetimeIndex(since, tz="UTC"))


def _beside_value_then(
    con: DuckDBPyConnection, rows: pd.DataFrame, since: pd.Timestamp, until: pd.Timestamp
) -> pd.DataFrame:
    """Add the `held_value` of the very same interval at each row's `known_at`, and its `held_since`."""
    held = read_frame(
        con,
        f"""SELECT series, interval_start, interval_end, value AS held_value, known_at AS held_since
        FROM {ALL_VERSIONS} WHERE interval_start >= $since AND interval_end <= $until
            AND list_contains($names, series) ORDER BY known_at, load_id""",
        names=rows["series"].unique().tolist(),
        since=since,
        until=until,
    )
    types = {name: rows[name].dtype for name in INTERVAL} | {"held_since": rows["known_at"].dtype}
    return pd.merge_asof(rows, held.astype(types), left_on="known_at", right_on="held_since", by=INTERVAL)


def _with_scope(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    project = scope(settings)
    is_weather = rows["series"].isin(WEATHER)
    names = rows["series"].unique()
    scoped = rows[[*INTERVAL, "value", "known_at"]].assign(
        series=rows["series"].map({name: plain(name) for name in names}),
        market=np.where(is_weather, "", f"{project['timezone']} {project['currency']}"),
        node=np.where(is_weather | rows["market_wide"], "", project["node"]),
        reserve_product=rows["series"].map({name: settings.market.service_of(name).lower() for name in names}),
    )
    return scoped.sort_values([*INTERVAL, "known_at"])
