"""Analogue days: past days whose sessions stand for the ones that are still unknown."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from domain.fleet.boundaries import cohort_boundaries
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
    settings: Settings,
    arrivals: Arrivals,
    known: Sessions,
    level: Floats,
    expected_kwh: float,
    with_stays: Callable[[Sessions], Sessions],
) -> SessionForecast:
    """Analogue days that take `expected_kwh` on average by the end of the horizon, if they charge on arrival."""
    chosen, known = analogue_days(arrivals, level), with_stays(known)
    if not len(chosen):
        return SessionForecast(known)
    sessions, place = arrivals.unknown(chosen)
    # Each stay is forecast on its own day, whose calendar its departure followed.
    sessions, place = _moved_to_today(settings.market, arrivals, chosen, with_stays(sessions), place)
    analogues = tuple(sessions[start:stop] for start, stop in pairwise(place.searchsorted(range(len(chosen) + 1))))
    if settings.fleet.taper:
        sessions, whole = sessions.with_slow_finish()
        place = place[whole]
    growth = level[-1] / level[chosen]
    boundaries = cohort_boundaries(sessions, arrivals.horizons[-1], place, len(chosen))
    analogue_kwh = np.mean(growth * boundaries.upper_kwh[:, -1])
    if analogue_kwh > 0:
        growth *= expected_kwh / analogue_kwh
    return SessionForecast(known, analogues, tuple(growth.tolist()))


def _moved_to_today(
    rules: MarketRules, arrivals: Arrivals, days: Ints, sessions: Sessions, place: Ints
) -> tuple[Sessions, Ints]:
    """`Arrivals.unknown` at the same wall-clock times today, without the chargers that are booked."""
    by = (len(arrivals.days) - 1 - days)[place].astype("timedelta64[D]")

    def moved(instants: pd.DatetimeIndex) -> pd.DatetimeIndex:
        clock = instants.tz_convert(rules.timezone).tz_localize(None) + by
        first = np.ones(len(clock), bool)
        return clock.tz_localize(rules.timezone, ambiguous=first, nonexistent=pd.Timedelta(hours=1)).tz_convert("UTC")

    plug_in, plug_out = moved(sessions.plug_in), moved(sessions.plug_out)
    # A short session across a clock change can end before it begins; it keeps its length instead.
    plug_out = plug_out.where(plug_out > plug_in, plug_in + (sessions.plug_out - sessions.plug_in))
    kept = (plug_in < arrivals.horizons[-1].end) & (plug_out > rules.day_begins(arrivals.days[-1] - DAY))
    if len(arrivals.booked):
        kept &= ~sessions.charger.isin(arrivals.booked)
    return replace(sessions, plug_in=plug_in, plug_out=plug_out, known_at=plug_in)[kept], place[kept]
