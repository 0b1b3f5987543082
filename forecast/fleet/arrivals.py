"""The sessions that past bids could not know of: when they arrived, and how far the record can be trusted."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from domain.fleet.sessions import Sessions
from domain.settings import Settings
from domain.timegrid import DAY, HOUR, Floats, Ints, TimeGrid, days_between, hours_since
from forecast.days import Flags, holiday_seasons, holidays_among, horizon_of, weekdays
from forecast.statistics import known_mean

# A silence is a hole in the record if it is this long and other weeks had this many arrivals in the same hours.
SILENT_HOURS = 6.0
USUAL_ARRIVALS = 12
WEEK_HOURS = 168.0
# Those other weeks, counted from the silence's own. At least half of the ones on record must have had the arrivals.
OTHER_WEEKS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
# A longer silence is a hole whatever other weeks had: no fleet rests that long.
LONGEST_SILENCE_HOURS = 2 * WEEK_HOURS
# A shorter silence over a public holiday is a site that closed, and so a true record.
LONGEST_CLOSURE_HOURS = 120.0
# Hardly a vehicle stays longer, so an older record tells no more about who is plugged in.
LONGEST_DELAY_HOURS = 72.0


@dataclass(frozen=True)
class Arrivals:
    """The record of sessions as each day's bid saw it. The last of `days` is the day to forecast."""

    days: list[date]
    horizons: list[TimeGrid]
    holidays: Flags
    """Days by three: whether the day before, the day and the day after are holidays. A horizon feels all three."""
    holiday_season: Flags
    cutoffs: pd.DatetimeIndex
    """When each day's knowledge ends: as long before its gate as the record now ends before today's."""
    sessions: Sessions
    """In order of plug-in."""
    holes: Floats
    """Start and end, in hours since the last cutoff, of each span without a record. The future is one."""
    booked: pd.Index
    """The chargers with a booking in the last day's horizon."""

    @classmethod
    def of(cls, settings: Settings, day: date, sessions: Sessions, as_of: pd.Timestamp) -> Self:
        """From the sessions known at `as_of`, the gate of `day` or earlier."""
        rules = settings.market
        days = days_between(day - settings.forecast.history_days * DAY, day)
        horizons = [horizon_of(rules, past, settings.bid.lookahead_hours) for past in days]
        if not sessions.plug_in.is_monotonic_increasing:
            sessions = sessions[sessions.plug_in.argsort(kind="stable")]
        hours = hours_since(as_of, sessions.plug_in)
        holidays = sliding_window_view(holidays_among(rules, [days[0] - DAY, *days, day + DAY]), 3)
        noons = hours_since(as_of, pd.DatetimeIndex([horizon.start for horizon in horizons])) + 12
        recorded = (hours <= 0) & (sessions.plug_in >= horizons[0].start)
        clock = _clock_hours(as_of, sessions.plug_in[recorded], rules.timezone)
        holes = _holes(hours[recorded], clock, noons[holidays[:, 1]])
        delay_hours = min(-holes[-1, 0], LONGEST_DELAY_HOURS) if len(holes) > 1 else 0.0
        cutoff = as_of - pd.Timedelta(hours=delay_hours).round("us")
        cutoffs = pd.DatetimeIndex([rules.gate_of(past) for past in days]) - (rules.gate_of(day) - cutoff)
        ahead = sessions[int(np.searchsorted(hours, 0, side="right")) :]
        booked = ahead.overlapping(as_of, horizons[-1].end).charger.unique()
        season = holiday_seasons(rules, days)
        arrivals = cls(days, horizons, holidays, season, cutoffs.as_unit("us"), sessions, holes + delay_hours, booked)
        return arrivals._without_bookings()

    def _without_bookings(self) -> Self:
        """Drop what was booked in time for every bid, and the walk-ins of chargers that have since taken to booking."""
        sessions = self.sessions
        if not (sessions.known_at < sessions.plug_in).any():
            return self
        first_bid = self.ends.searchsorted(sessions.plug_in, side="right").clip(max=len(self.days) - 1)
        in_time = (sessions.known_at <= self.cutoffs[first_bid]) | (sessions.plug_in > self.cutoffs[-1])
        books_by_now = pd.Series(in_time).groupby(sessions.charger.to_numpy()).cummax().to_numpy(bool)
        superseded = sessions.charger.isin(self.booked) & ~books_by_now
        return replace(self, sessions=sessions[~in_time & ~superseded])

    @property
    def weekends(self) -> Flags:
        """Like `holidays`, for Saturdays and Sundays."""
        return (weekdays(self.days)[:, None] + np.array([-1, 0, 1])) % 7 >= 5

    @property
    def after_holiday(self) -> Flags:
        """Whether a holiday is among the two days before delivery, in which the day up to the gate lies."""
        return self.holidays[:, 0] | np.append(False, self.holidays[:-1, 0])

    @property
    def record_ends(self) -> pd.Timestamp | None:
        """The last plug-in if the record stops early, else the time of the bid. None without any record."""
        return self.cutoffs[-1] + (self.holes[-1, 0] * HOUR).round("s") if len(self.holes) > 1 else None

    @cached_property
    def ends(self) -> pd.DatetimeIndex:
        """Of each day's horizon."""
        return pd.DatetimeIndex([horizon.end for horizon in self.horizons]).as_unit("us")

    def unknown(self, days: Ints) -> tuple[Sessions, Ints]:
        """Day after day, the sessions that arrived before the end of its horizon and were not known to its bid.

        Also returns each session's place in `days`.
        """
        cutoffs, arrived = self.cutoffs[days], self.sessions.plug_in
        first = arrived.searchsorted(cutoffs, "right")
        counts = arrived.searchsorted(self.ends[days]) - first
        place = np.repeat(np.arange(len(days)), counts)
        # A large fleet comes a day at a time, and a slice copies nothing.
        one = slice(first[0], first[0] + counts[0]) if len(days) == 1 else None
        later = self.sessions[one or np.arange(len(place)) + (first - (counts.cumsum() - counts))[place]]
        unknown = later.known_at > cutoffs.repeat(counts)
        return (later, place) if unknown.all() else (later[unknown], place[unknown])

    @cached_property
    def observed(self) -> Flags:
        """The days whose record is whole from their cutoff to the end of their horizon."""
        return self._recorded(self.cutoffs, self.ends)

    def daily(self, amounts: Floats) -> Floats:
        """For each day, the total over the sessions that arrived in the day up to its cutoff. NaN over a hole."""
        edges = self.cutoffs.insert(0, self.cutoffs[0] - 24 * HOUR)
        totals = np.diff(np.append(0.0, amounts.cumsum())[self.sessions.plug_in.searchsorted(edges, "right")])
        return np.where(self._recorded(edges[:-1], edges[1:]), totals, np.nan)

    def connected_kw(self) -> Floats:
        """The charging power plugged in at each cutoff."""
        sessions, count = self.sessions, len(self.cutoffs)
        arrived = np.append(0.0, sessions.power_kw.cumsum())[sessions.plug_in.searchsorted(self.cutoffs, "right")]
        left = np.bincount(self.cutoffs.searchsorted(sessions.plug_out), sessions.power_kw, count + 1).cumsum()
        return arrived - left[:count]

    def _recorded(self, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> Flags:
        begin, finish = hours_since(self.cutoffs[-1], starts), hours_since(self.cutoffs[-1], ends)
        overlaps = (begin[:, None] < self.holes[:, 1] - 1e-6) & (finish[:, None] > self.holes[:, 0] + 1e-6)
        return np.asarray(~overlaps.any(axis=1))


def _clock_hours(origin: pd.Timestamp, instants: pd.DatetimeIndex, zone: str) -> Floats:
    """Hours since `origin` on the wall clock, which stands still here while autumn's hour repeats."""
    elapsed = instants.tz_convert(zone).tz_localize(None) - origin.tz_convert(zone).tz_localize(None)
    return np.maximum.accumulate(np.asarray(elapsed / HOUR, float))


def _holes(hours: Floats, clock: Floats, holidays: Floats) -> Floats:
    """The spans without a record, given the arrivals in rising hours up to zero. The last is open-ended.

    Weeks are compared by the `clock`, which drivers follow.
    """
    if not len(hours):
        return np.array([[-np.inf, np.inf]])
    edges = np.append(hours, 0.0)
    long = np.flatnonzero(np.diff(edges) > SILENT_HOURS)
    begin, finish = edges[long], edges[long + 1]
    shifts = WEEK_HOURS * OTHER_WEEKS[:, None]
    since, until = clock[long] + shifts, np.append(clock, 0.0)[long + 1] + shifts
    counts = np.searchsorted(clock, until) - np.searchsorted(clock, since, side="right")
    inside = (begin + shifts >= hours[0]) & (finish + shifts <= 0)
    usual = known_mean(np.where(inside, counts >= USUAL_ARRIVALS, np.nan), 0) >= 0.5
    over_a_holiday = ((begin[:, None] < holidays) & (holidays < finish[:, None])).any(axis=1)
    closed = over_a_holiday & (finish - begin < LONGEST_CLOSURE_HOURS) & (finish < 0)
    holes = np.column_stack([begin, finish])[(usual & ~closed) | (finish - begin > LONGEST_SILENCE_HOURS)]
    stops_early = len(holes) and holes[-1, 1] == 0
    record_ends = holes[-1, 0] if stops_early else 0.0
    return np.vstack([[-np.inf, hours[0]], holes[:-1] if stops_early else holes, [record_ends, np.inf]])
