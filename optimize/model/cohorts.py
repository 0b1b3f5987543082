"""Grouping sessions into cohorts that behave like one battery.

One battery for the whole fleet lets a vehicle that is full lend its power to one that is not, and one that leaves
late lend its time to one that leaves early. Vehicles that leave together and need about equally long cannot.
"""

from dataclasses import replace

import numpy as np

from domain.fleet.boundaries import cohort_boundaries
from domain.fleet.sessions import Sessions
from domain.timegrid import Ints, hours_since
from optimize.model.batteries import Batteries
from optimize.model.steps import Steps

DEPARTURE_HOURS = 2.0
CHARGING_HOURS = (0.75, 1.5, 2.5, 4.0, 6.5)


def cohort_of(sessions: Sessions, steps: Steps) -> Ints:
    """Each session's cohort, numbered from zero without gaps."""
    span_hours = steps.grid.edge_hours[-1]
    leaves = np.minimum(hours_since(steps.grid.start, sessions.plug_out), span_hours + DEPARTURE_HOURS)
    departure = np.maximum(np.ceil(leaves / DEPARTURE_HOURS), 0).astype(np.int64)
    duration = np.searchsorted(CHARGING_HOURS, sessions.target_kwh / sessions.power_kw)
    label = departure * (len(CHARGING_HOURS) + 1) + duration
    return (np.cumsum(np.bincount(label) > 0) - 1)[label]


def cohort_batteries(sessions: Sessions, steps: Steps, cohort: Ints) -> Batteries:
    """A battery per cohort, starting on its lower boundary."""
    count = int(cohort.max(initial=-1)) + 1
    boundaries = cohort_boundaries(sessions, steps.grid, cohort, count)
    # A vehicle that could reach its floor at once has the least energy as its lower boundary.
    unhindered = replace(sessions, discharge_kw=sessions.power_kw * 1e3, need_kwh=sessions.target_kwh)
    least_kwh = cohort_boundaries(unhindered, steps.grid, cohort, count).lower_kwh
    return Batteries.of(boundaries, steps, sessions.round_trip, least_kwh=least_kwh)
