"""Analogue days: past days whose sessions stand for the ones that are still unknown."""

from dataclasses import replace

import numpy as np
import pandas as pd

from domain.fleet.boundaries import fleet_boundaries
from domain.fleet.sessions import Sessions
from domain.market.rules import MarketRules
from domain.problem import SessionForecast
from domain.settings import Settings
from domain.timegrid import DAY, Floats, Ints
from forecast.days import weekdays
from forecast.fleet.arrivals import Arrivals

# At most this many: each is another set of sessions for a strategy to plan.
ANALOGUE_DAYS = 8
# How unlike today a past day is, in days of age.
OTHER_WEEKDAY = 60
OTHER_KIND_OF_DAY = 200
OTHER_HOLIDAY = 150
# The days before and after count half, since a horizon takes in only a part of them.
BEFORE_ON_AFTER = np.array([0.5, 1.0, 0.5])


def analogue_days(arrivals: Arrivals, level: Floats) -> Ints:
    """The fully observed days most like the last one, best first."""
    weekday, weekend = weekdays(arrivals.days), arrivals.weekends
    unlikeness = (
        np.arange(len(weekday))[::-1]
        + OTHER_WEEKDAY * (weekday != weekday[-1])
        + OTHER_KIND_OF_DAY * (weekend != weekend[-1]) @ BEFORE_ON_AFTER
        + OTHER_HOLIDAY * (arrivals.holidays != arrivals.holidays[-1]) @ BEFORE_ON_AFTER
    )
    candidates = np.flatnonzero(arrivals.observed & (level > 0))
    ranked = candidates[np.argsort(unlikeness[candidates], kind="stable")][:ANALOGUE_DAYS]
    # A few days of the right kind are better than eight of any kind.
    return ranked[unlikeness[ranked] < unlikeness[ranked[:1]].sum() + OTHER_KIND_OF_DAY]


def session_forecast(
    settings: Settings, arrivals: Arrivals, known: Sessions, level: Floats, expected_kwh: float
) -> SessionForecast:
    """Analogue days that take `expected_kwh` on average by the end of the horizon, if they charge on arrival."""
    chosen = analogue_days(arrivals, level)
    if not len(chosen):
        return SessionForecast(known)
    analogues = tuple(_moved_to_today(settings.market, arrivals, index) for index in chosen)
    growth = level[-1] / level[chosen]
    boundaries = [
        fleet_boundaries(analogue, arrivals.horizons[-1], taper=settings.fleet.taper) for analogue in analogues
    ]
    analogue_kwh = np.mean(growth * [each.upper_kwh[-1] for each in boundaries])
    if analogue_kwh > 0:
        growth *= expected_kwh / analogue_kwh
    return SessionForecast(known, analogues, tuple(growth.tolist()))


def _moved_to_today(rules: MarketRules, arrivals: Arrivals, index: int) -> Sessions:
    """A past day's unknown sessions at the same wall-clock times, without the chargers that are booked today."""
    sessions = arrivals.unknown(index)
    if len(arrivals.booked):
        sessions = sessions[~sessions.charger.isin(arrivals.booked)]
    by = arrivals.days[-1] - arrivals.days[index]

    def moved(instants: pd.DatetimeIndex) -> pd.DatetimeIndex:
        clock = instants.tz_convert(rules.timezone).tz_localize(None) + by
        first = np.ones(len(clock), bool)
        return clock.tz_localize(rules.timezone, ambiguous=first, nonexistent=pd.Timedelta(hours=1)).tz_convert("UTC")

    plug_in, plug_out = moved(sessions.plug_in), moved(sessions.plug_out)
    # A short session across a clock change can end before it begins; it keeps its length instead.
    plug_out = plug_out.where(plug_out > plug_in, plug_in + (sessions.plug_out - sessions.plug_in))
    sessions = replace(sessions, plug_in=plug_in, plug_out=plug_out, known_at=plug_in)
    return sessions.overlapping(rules.day_begins(arrivals.days[-1] - DAY), arrivals.horizons[-1].end)
