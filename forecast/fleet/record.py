"""The sessions that a day's forecast learns from, and what is wrong with them. Nothing is fitted, so it is quick."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from domain.errors import NotEnoughHistoryError
from domain.fleet.sessions import Sessions
from domain.history import History
from domain.settings import Settings
from domain.timegrid import HOUR, days_between
from forecast.days import AMPLE_DAYS, LEAST_DAYS, holidays_among, in_words
from forecast.fleet.arrivals import LONGEST_CLOSURE_HOURS, Arrivals
from forecast.fleet.steps import Steps, find_steps, remarks_on
from forecast.fleet.unfinished import StayForecaster, seen_at, with_open_sessions
from forecast.fleet.unreported import Unreported

# A fleet rests at weekends if they have less than this share of its arrivals: half of what an even week would give.
RESTING_WEEKEND_SHARE = 1 / 7


@dataclass(frozen=True)
class FleetRecord:
    sessions: Sessions
    """All that were known, bookings included, with guesses for those that had not ended."""
    unreported: Unreported | None
    arrivals: Arrivals
    steps: Steps
    recorded_days: int
    warnings: list[str]
    notes: list[str]


def fleet_record(
    settings: Settings, day: date, history: History, as_of: pd.Timestamp, forecaster: StayForecaster | None = None
) -> FleetRecord:
    """The sessions known at `as_of`. Raises `NotEnoughHistoryError` if no bid for `day` can be made from them.

    The `forecaster` gives the open sessions their ends. The warnings and notes are the same without it.
    """
    sessions, notes = with_open_sessions(settings, seen_at(settings, history, as_of), forecaster), []
    if unreported := Unreported.find(settings.market, sessions, as_of):
        sessions = Sessions.concatenate([sessions, unreported.sessions])
        notes.append(
            f"The sessions have all ended, as in a feed of finished ones. The cars still plugged in are taken to be "
            f"like the {len(unreported.sessions):,} of {in_words(unreported.moved_by)} before."
        )
    arrivals = Arrivals.of(settings, day, sessions, as_of)
    recorded_days = int(np.isfinite(arrivals.daily(arrivals.sessions.power_kw)).sum())
    warnings = _check_length(settings, arrivals, recorded_days)
    if arrivals.record_ends and arrivals.cutoffs[-1] < as_of:
        last = arrivals.record_ends.tz_convert(settings.market.timezone)
        is_closure = _closed_for_holiday(settings, arrivals, last, as_of)
        (notes if is_closure else warnings).append(
            f"The sessions {'pause over a holiday' if is_closure else 'are stale'}: the last plugged in at "
            f"{last:%Y-%m-%d %H:%M %Z}, {in_words(as_of - last)} before the bid. "
            "The fleet is assumed to have gone on as usual."
        )
    steps = find_steps(arrivals)
    alarms, step_notes = remarks_on(steps, arrivals)
    return FleetRecord(sessions, unreported, arrivals, steps, recorded_days, warnings + alarms, notes + step_notes)


def _closed_for_holiday(settings: Settings, arrivals: Arrivals, last: pd.Timestamp, as_of: pd.Timestamp) -> bool:
    """Whether a public holiday explains the silence since `last`. It can for a fleet that rests at weekends."""
    days = days_between(last.date(), as_of.tz_convert(last.tz).date())
    if as_of - last >= LONGEST_CLOSURE_HOURS * HOUR or not holidays_among(settings.market, days).any():
        return False
    return bool((arrivals.sessions.plug_in.tz_convert(last.tz).day_of_week >= 5).mean() < RESTING_WEEKEND_SHARE)


def _check_length(settings: Settings, arrivals: Arrivals, recorded_days: int) -> list[str]:
    """A warning about a short record of sessions. Too short a one is an error, unless there are bookings."""
    if (recorded_days < LEAST_DAYS or not arrivals.observed.any()) and not len(arrivals.booked):
        raise NotEnoughHistoryError(
            f"A bid for {arrivals.days[-1]} needs sessions on at least {LEAST_DAYS} of the "
            f"{settings.forecast.history_days} days before it, most of them in a row, or booked sessions. "
            f"{recorded_days} whole days were on record at its gate. Load more with `fleetbid ingest`."
        )
    warnings = []
    if recorded_days < AMPLE_DAYS:
        warnings.append(
            f"Short history: sessions cover {recorded_days} days, so the fleet forecast is the known sessions plus "
            f"a mean of similar days. The regression needs {AMPLE_DAYS}."
        )
    return warnings
