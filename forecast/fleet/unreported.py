"""The cars that a feed of finished sessions lacks, because they were still plugged in when it was written."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.market.rules import MarketRules
from domain.timegrid import DAY, Flags, days_between, local_instant
from forecast.days import holiday_seasons, holidays_among, weekdays
from forecast.fleet.arrivals import USUAL_ARRIVALS

# The same time of day is looked up on this many like days, among so many before.
LIKE_DAYS, SEARCHED_DAYS = 4, 28
# An empty fleet is no accident if those days had this many cars plugged in on average, and none had under so many.
USUAL_CONNECTED, LEAST_CONNECTED = 5, 2
LONG_WEEKEND_DAYS = 4


@dataclass(frozen=True)
class Unreported:
    """The cars that were plugged in at the same time of a like day, which stand for the missing ones."""

    sessions: Sessions
    """Moved to the present."""
    at: pd.Timestamp
    moved_by: pd.Timedelta

    @classmethod
    def find(cls, rules: MarketRules, sessions: Sessions, as_of: pd.Timestamp) -> Self | None:
        """None unless no car at all is plugged in where the record ends, though some always are."""
        begun = sessions.plug_in <= as_of
        if not begun.any() or (last_out := sessions.plug_out[begun].max()) > as_of:
            return None
        last_in = sessions.plug_in[begun].max()
        # The feed is up to date, or else it was written as its last session ended.
        for end in (as_of, last_out):
            spans = _back_to_like_days(rules, end, sessions.plug_in.min())
            later = [(sessions.plug_in > last_in - span) | (sessions.plug_out > last_out - span) for span in spans]
            ended = [(each & (sessions.plug_out <= end - span)).sum() for each, span in zip(later, spans, strict=True)]
            if not spans or np.median(ended) >= USUAL_ARRIVALS:
                continue
            counts = [_connected(sessions, end - span).sum() for span in spans]
            if np.mean(counts) < USUAL_CONNECTED or min(counts) < LEAST_CONNECTED:
                return None
            return cls(sessions[_connected(sessions, end - spans[0])].shifted(spans[0]), end, spans[0])
        return None

    def as_they_came(self, sessions: Sessions) -> PlugIns:
        """The sessions' plug-ins, with the stand-ins among them back on their own day."""
        plug_in = sessions.plug_in.where(~_connected(sessions, self.at), sessions.plug_in - self.moved_by)
        return replace(PlugIns.of(sessions), plug_in=plug_in)


def _connected(sessions: Sessions, instant: pd.Timestamp) -> Flags:
    return np.asarray((sessions.plug_in <= instant) & (sessions.plug_out > instant))


def _back_to_like_days(rules: MarketRules, instant: pd.Timestamp, earliest: pd.Timestamp) -> list[pd.Timedelta]:
    """How long ago the same time was on the most similar days on record, best first."""
    local = instant.tz_convert(rules.timezone)
    days = days_between(local.date() - SEARCHED_DAYS * DAY, local.date())
    weekday = weekdays(days)
    holidays = holidays_among(rules, days)
    off = (weekday >= 5) | holidays
    ranked = np.lexsort((-np.arange(len(days)), weekday != weekday[-1], off != off[-1]))[1:]
    times = {index: local_instant(days[index], local.time(), rules.timezone) for index in ranked.tolist()}
    on_record = [index for index, time in times.items() if time - DAY >= earliest]
    like = [index for index in on_record if off[index] == off[-1]][:LIKE_DAYS]
    if like and (holiday_seasons(rules, days)[-1] or holidays[-LONG_WEEKEND_DAYS:].any()):
        # A workplace may well be shut around a holiday, so it must not have been empty on its latest days off either.
        like += sorted(index for index in on_record if off[index])[-LIKE_DAYS:]
    return [instant - times[index] for index in like]
