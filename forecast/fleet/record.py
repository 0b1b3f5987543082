"""The sessions that a day's forecast learns from, and what is wrong with them. Nothing is fitted, so it is quick."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from domain.errors import NotEnoughHistoryError
from domain.fleet.sessions import Sessions
from domain.settings import Settings
from forecast.days import AMPLE_DAYS, LEAST_DAYS, in_words
from forecast.fleet.arrivals import Arrivals


@dataclass(frozen=True)
class FleetRecord:
    sessions: Sessions
    """All that were known, bookings included."""
    arrivals: Arrivals
    recorded_days: int
    warnings: list[str]


def fleet_record(settings: Settings, day: date, sessions: Sessions, as_of: pd.Timestamp) -> FleetRecord:
    """The sessions known at `as_of`. Raises `NotEnoughHistoryError` if no bid for `day` can be made from them."""
    if (sessions.known_at > as_of).any():
        sessions = sessions.known_by(as_of)
    arrivals = Arrivals.of(settings, day, sessions, as_of)
    recorded_days = int(np.isfinite(arrivals.daily(arrivals.sessions.power_kw)).sum())
    return FleetRecord(sessions, arrivals, recorded_days, _check_record(settings, arrivals, recorded_days, as_of))


def _check_record(settings: Settings, arrivals: Arrivals, recorded_days: int, as_of: pd.Timestamp) -> list[str]:
    """Warnings about a short or stale record of sessions. Too short a one is an error, unless there are bookings."""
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
    if arrivals.record_ends and arrivals.cutoffs[-1] < as_of:
        last = arrivals.record_ends.tz_convert(settings.market.timezone)
        warnings.append(
            f"The sessions are stale: the last plugged in at {last:%Y-%m-%d %H:%M %Z}, "
            f"{in_words(as_of - last)} before the bid. The fleet is assumed to have gone on as usual."
        )
    return warnings
