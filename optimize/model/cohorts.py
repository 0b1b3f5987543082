"""The cohorts of a bidding model, and their batteries."""

from dataclasses import replace

import numpy as np

from domain.fleet.boundaries import cohort_boundaries
from domain.fleet.cohorts import cohort_labels
from domain.fleet.sessions import Sessions
from domain.timegrid import Ints, hours_since
from optimize.model.batteries import Batteries
from optimize.model.holding import Holding
from optimize.model.steps import Steps

# The width of a class of departure, and the edges between classes of charging time. Finer ones slow the solver.
DEPARTURE_HOURS = 2.0
CHARGING_HOURS = (0.75, 1.5, 2.5, 4.0, 6.5)
# As a multiple of the charging power: a discharge so fast that it takes no time worth counting.
AT_ONCE = 1e3


def cohort_of(sessions: Sessions, steps: Steps) -> Ints:
    """Each session's cohort, numbered from zero without gaps."""
    span_hours = steps.grid.edge_hours[-1]
    leaves = np.minimum(hours_since(steps.grid.start, sessions.plug_out), span_hours + DEPARTURE_HOURS)
    departure = np.maximum(np.ceil(leaves / DEPARTURE_HOURS), 0).astype(np.int64)
    return cohort_labels(departure, sessions.target_kwh / sessions.power_kw, CHARGING_HOURS)


def cohort_batteries(sessions: Sessions, steps: Steps, cohort: Ints, holding: Holding | None = None) -> Batteries:
    """A battery per cohort, starting on its lower boundary."""
    count = int(cohort.max(initial=-1)) + 1
    boundaries = cohort_boundaries(sessions, steps.grid, cohort, count)
    # A vehicle that could reach its floor at once has the least energy as its lower boundary.
    unhindered = replace(sessions, discharge_kw=sessions.power_kw * AT_ONCE, need_kwh=sessions.target_kwh)
    least_kwh = cohort_boundaries(unhindered, steps.grid, cohort, count).lower_kwh
    batteries = Batteries.of(boundaries, steps, sessions.round_trip, least_kwh=least_kwh)
    if holding is None or holding.firm_share is None:
        return batteries
    return replace(batteries, firm_share=np.full_like(batteries.power_kw, holding.firm_share), holding=holding)
