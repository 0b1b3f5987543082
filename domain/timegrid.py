"""Equal half-open intervals in UTC, labelled by their start."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
HOUR = pd.Timedelta(hours=1)
DAY = timedelta(days=1)


def local_instant(day: date, clock: time, timezone: str) -> pd.Timestamp:
    """A wall-clock time as a UTC instant. A repeated time is the first one; a skipped time moves forward."""
    return pd.Timestamp(datetime.combine(day, clock, ZoneInfo(timezone)).astimezone(ZoneInfo("UTC"))).tz_convert("UTC")


def days_between(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, both included."""
    return [first + offset * DAY for offset in range((last - first).days + 1)]


def utc_array(instants: pd.DatetimeIndex | pd.Series) -> NDArray[np.datetime64]:
    """Instants as plain NumPy times in UTC, which compare and sort far quicker."""
    index = instants if isinstance(instants, pd.DatetimeIndex) else pd.DatetimeIndex(instants)
    return np.asarray(index.asi8).view(f"datetime64[{index.unit}]")


def hours_since(origin: pd.Timestamp, instants: pd.DatetimeIndex | pd.Series) -> Floats:
    """Elapsed hours from `origin` to each instant."""
    return np.asarray((utc_array(instants) - origin.to_datetime64()) / np.timedelta64(1, "h"))


@dataclass(frozen=True)
class TimeGrid:
    """Intervals of `minutes` from `start` up to `end`."""

    start: pd.Timestamp
    end: pd.Timestamp
    minutes: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", pd.Timestamp(self.start).tz_convert("UTC"))
        object.__setattr__(self, "end", pd.Timestamp(self.end).tz_convert("UTC"))
        if self.end < self.start or (self.end - self.start) % self.step:
            raise ValueError(f"{self.start} to {self.end} is no whole number of {self.minutes}-minute intervals")

    def __len__(self) -> int:
        return self._length

    @cached_property
    def _length(self) -> int:
        return int((self.end - self.start) // self.step)

    @cached_property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.minutes)

    @property
    def step_hours(self) -> float:
        return self.minutes / 60

    @cached_property
    def edges(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, self.end, freq=self.step, unit="us")

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        return self.edges[:-1]

    @cached_property
    def ends(self) -> pd.DatetimeIndex:
        return self.edges[1:]

    @property
    def edge_hours(self) -> Floats:
        """Hours from the start to each edge."""
        return np.arange(len(self) + 1, dtype=np.float64) * self.step_hours

    def at(self, minutes: int) -> "TimeGrid":
        """The same span at another resolution."""
        return TimeGrid(self.start, self.end, minutes)

    def position(self, instant: pd.Timestamp) -> int:
        """Index of the interval that holds `instant`; outside the grid it is negative or past the end."""
        return int((instant - self.start) // self.step)

    def span(self, start: pd.Timestamp, end: pd.Timestamp) -> slice:
        """The intervals that overlap `start` to `end`."""
        stop = -int((self.start - end) // self.step)
        return slice(min(max(self.position(start), 0), len(self)), min(max(stop, 0), len(self)))

    def convert(self, values: Floats, target: "TimeGrid") -> Floats:
        """Rates such as power or price, along the last axis, on a grid inside this one: time-weighted means."""
        if target.start < self.start or target.end > self.end:
            raise ValueError(f"{target} reaches outside {self}")
        edges = hours_since(self.start, target.edges)
        own = self.edge_hours
        overlap = np.minimum(own[1:, None], edges[None, 1:]) - np.maximum(own[:-1, None], edges[None, :-1])
        if self.minutes % target.minutes == 0 and not (target.start - self.start) % target.step:
            return np.asarray(values)[..., overlap.argmax(axis=0)]  # exact, and a gap stays in its own interval
        weights = np.where(overlap > 1e-9, overlap, 0.0) / target.step_hours
        gaps = np.isnan(values)
        return np.where(gaps @ (weights > 0), np.nan, np.where(gaps, 0.0, values) @ weights)

    def average(self, rows: pd.DataFrame, column: str = "value") -> Floats:
        """Time-weighted mean of rows with `interval_start` and `interval_end`, of any resolution. NaN where none."""
        rows = rows[rows[column].notna()]
        begin = hours_since(self.start, rows["interval_start"]) / self.step_hours
        finish = hours_since(self.start, rows["interval_end"]) / self.step_hours
        first = np.clip(np.floor(begin + 1e-9), 0, len(self)).astype(np.int64)
        count = np.maximum(np.clip(np.ceil(finish - 1e-9), 0, len(self)).astype(np.int64) - first, 0)
        row = np.repeat(np.arange(len(rows)), count)
        interval = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(count) - count, count)
        share = np.round(np.minimum(finish[row], interval + 1) - np.maximum(begin[row], interval), 9)
        covered = np.bincount(interval, share, len(self))
        total = np.bincount(interval, share * rows[column].to_numpy(float)[row], len(self))
        return np.divide(total, covered, out=np.full(len(self), np.nan), where=covered > 0)
