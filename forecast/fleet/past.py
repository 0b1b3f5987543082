"""What the fleet's regression learns from: the boundaries of the sessions that each past bid did not know of."""

from dataclasses import replace

import numpy as np
import pandas as pd

from domain.fleet.boundaries import Boundaries, cohort_boundaries
from domain.forecasts import POWER_LIMITS, boundary_parts
from domain.settings import Settings
from domain.timegrid import Floats, Ints, TimeGrid, utc_array
from forecast.days import clock_slots
from forecast.fleet.arrivals import Arrivals

# Days are summed together in batches of about this many sessions: enough to spread the overhead, and little memory.
BATCH_SESSIONS = 20_000


def past_parts(settings: Settings, arrivals: Arrivals) -> dict[str, Floats]:
    """Days by points: the boundaries of each observed day's unknown sessions, at today's wall-clock times."""
    rules, today = settings.market, arrivals.horizons[-1]
    lengths = np.array([len(horizon) for horizon in arrivals.horizons])
    grid = TimeGrid(today.start, today.start + int(lengths.max()) * today.step, today.minutes)
    shifts = utc_array(grid.starts[:1]) - utc_array(pd.DatetimeIndex([horizon.start for horizon in arrivals.horizons]))
    days = np.flatnonzero(arrivals.observed)
    # Boundaries need no names, and text is slow to copy.
    nameless = replace(arrivals, sessions=replace(arrivals.sessions, charger=pd.RangeIndex(len(arrivals.sessions))))
    count = min(len(arrivals.sessions) // BATCH_SESSIONS + 1, max(len(days), 1))
    batches = [
        boundary_parts(_on_one_grid(nameless, batch, shifts, grid, taper=settings.fleet.taper))
        for batch in np.array_split(days, count)
    ]

    # For each day, the edge at each of today's wall-clock times.
    wanted = clock_slots(rules, arrivals.days[-1], today.edges)
    instants = pd.DatetimeIndex((utc_array(grid.edges) - shifts[days, None]).ravel(), tz="UTC")
    slots = clock_slots(rules, arrivals.days[-1], instants).reshape(len(days), len(grid) + 1)
    slots += (len(lengths) - 1 - days[:, None]) * (1440 // grid.minutes)
    edges = (np.maximum.accumulate(slots, axis=1)[:, :, None] < wanted).sum(axis=1)
    past = {}
    for name in batches[0]:
        last = lengths[days, None]
        points = np.minimum(edges[:, :-1], last - 1) if name in POWER_LIMITS else np.minimum(edges, last)
        past[name] = np.zeros((len(lengths), points.shape[1]))
        past[name][days] = np.take_along_axis(np.vstack([batch[name] for batch in batches]), points, axis=1)
    return past


def _on_one_grid(arrivals: Arrivals, days: Ints, shifts: np.ndarray, grid: TimeGrid, *, taper: bool) -> Boundaries:
    """The boundaries of each day's unknown sessions, which that day's shift brings onto the grid."""
    sessions, cohort = arrivals.unknown(days)
    by = shifts[days][cohort]
    plug_in, plug_out = (
        pd.DatetimeIndex(utc_array(times) + by, tz="UTC") for times in (sessions.plug_in, sessions.plug_out)
    )
    sessions = replace(sessions, plug_in=plug_in, plug_out=plug_out)
    if taper:
        sessions, whole = sessions.with_slow_finish()
        cohort = cohort[whole]
    return cohort_boundaries(sessions, grid, cohort, len(days))
