"""From the wall clock to UTC, across the hour that spring skips and the one that autumn repeats."""

import numpy as np
import pandas as pd

from domain.timegrid import DAY, Floats
from warehouse.ingest.formats.stamps import Stamps, Times

_NEAR = np.timedelta64(1, "D")


def utc_times(instants: pd.Series | pd.DatetimeIndex) -> Times:
    return instants.to_numpy("datetime64[us]")


def day_spans(days: pd.Series, zone: str) -> tuple[pd.Series, pd.Series]:
    """Each local day's midnight in UTC, and its length of 23, 24 or 25 hours."""
    midnight = days.dt.tz_localize(zone).dt.tz_convert("UTC")
    return midnight, (days + DAY).dt.tz_localize(zone) - midnight


def passes(stamps: Stamps, zone: str) -> tuple[Times, Times]:
    """The earliest and latest instant that each stamp can mean. NaT for a time that the clocks skipped."""
    first, local = stamps.stated_utc, np.isnan(stamps.offset_seconds)
    second = first.copy()
    wall = pd.DatetimeIndex(stamps.wall[local])
    first[local] = second[local] = utc_times(wall.tz_localize(zone, ambiguous="NaT", nonexistent="NaT"))
    doubtful = np.flatnonzero(np.isnat(first) & ~np.isnat(stamps.wall))
    wall = pd.DatetimeIndex(stamps.wall[doubtful])
    either = [utc_times(wall.tz_localize(zone, ambiguous=summer, nonexistent="NaT")) for summer in (True, False)]
    first[doubtful], second[doubtful] = np.minimum(*either), np.maximum(*either)
    return first, second


def pass_by_row_order(first: Times, second: Times, one_per_instant: bool) -> Floats:
    """0 or 1 where the order of the rows shows which pass of a repeated hour is meant, NaN elsewhere.

    Rows in order of time, forward or backward, show it by turning back exactly once inside that hour. If there is
    only `one_per_instant`, as in a series, so does a time that comes twice.
    """
    shown = np.full(len(first), np.nan)
    rows = np.flatnonzero(~np.isnat(first))
    first, repeated = first[rows], (first < second)[rows]
    bounds = np.flatnonzero(np.diff(repeated, prepend=False, append=False)).reshape(-1, 2)
    for begin, end in bounds:
        before, after = first[max(begin - 3, 0) : begin + 1], first[end - 1 : end + 3]
        around = np.concatenate([np.diff(before), np.diff(after)])
        directions = set(np.sign(around[np.abs(around) < _NEAR].astype(np.int64))) - {0}
        if len(directions) != 1:
            continue
        direction = directions.pop()
        steps = np.diff(first[begin:end]).astype(np.int64) * direction
        turns = np.flatnonzero(steps <= 0 if one_per_instant else steps < 0)
        if len(turns) == 1:
            shown[rows[begin:end]] = (np.arange(end - begin) > turns[0]) == (direction > 0)
    return shown
