"""The hours ahead as dispatch plans them: a few steps, and a few cohorts of connected and expected vehicles.

This is `domain.fleet.boundaries` without timestamps. Dispatch builds it anew for every interval, and pandas would take
longer than the solver.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from domain.fleet.cohorts import cohort_labels
from domain.fleet.limits import energy_range_kwh, least_on_the_way_kwh
from domain.timegrid import Floats, Ints
from optimize.dispatch.remaining import RemainingSessions
from optimize.model.holding import Holding

# The steps after this interval and the rest of its hour. Later ones are coarser, since they matter less now.
STEP_HOURS = (1, 1, 1, 1, 1, 1, 2, 2, 2)
# The edges between classes of charging time.
CHARGING_HOURS = (0.5, 1.0, 1.75, 2.75, 4.5)


def window_edges(now: int, per_hour: int, intervals: int) -> Ints:
    """The intervals at which the steps begin, and the one after the last."""
    next_hour = (now // per_hour + 1) * per_hour
    return np.unique(np.minimum([now, now + 1, *next_hour + per_hour * np.cumsum([0, *STEP_HOURS])], intervals))


@dataclass(frozen=True)
class Cohorts:
    """The cohorts' boundaries, as flat arrays over cells: the steps in which a cohort is plugged in, in their order."""

    of_stay: Ints
    cohort: Ints
    step: Ints
    last_step: Ints
    """The step in which the cell's cohort leaves; past the last one if it outstays the window."""
    charging_class: Ints
    power_kw: Floats
    discharge_kw: Floats
    firm_share: Floats
    upper_kwh: Floats
    """At the step's end, like the other energies."""
    lower_kwh: Floats
    least_kwh: Floats
    """The energy that upward reserve is measured above."""
    holding: Holding
    need_kwh: float
    """Of all stays together, as far as it is within reach."""

    @classmethod
    def of(cls, stays: RemainingSessions, edge_hours: Floats, round_trip: float, holding: Holding) -> Self:
        """Sessions form a cohort if they leave in the same step and need about equally long."""
        interval_hours, hours = edge_hours[1], np.diff(edge_hours)
        arrives, leaves, power = stays.arrives[:, None], stays.leaves[:, None], stays.power_kw[:, None]
        need = np.minimum(stays.need_kwh[:, None], power * (leaves - arrives))
        last_step, charging_hours = np.searchsorted(edge_hours[1:], stays.leaves), need[:, 0] / stays.power_kw
        of_stay = cohort_labels(last_step, charging_hours, CHARGING_HOURS)
        members = sparse.csc_array((np.ones(len(of_stay)), of_stay, np.arange(len(of_stay) + 1)))

        elapsed = np.clip(edge_hours - arrives, 0, leaves - arrives)
        connected, elapsed = np.diff(elapsed, axis=1) / hours, elapsed[:, 1:]
        # A vehicle misses, on average, half an interval of reserve at each end of its stay.
        firm_from, firm_until = arrives + interval_hours / 2, leaves - interval_hours / 2
        firm = np.maximum(np.minimum(firm_until, edge_hours[1:]) - np.maximum(firm_from, edge_hours[:-1]), 0) / hours
        if holding.firm_share is not None:
            firm = holding.firm_share * connected
        firm[:, :1] = (arrives == 0) & (leaves >= interval_hours)
        least = least_on_the_way_kwh(need, stays.floor_kwh[:, None], power, leaves - arrives - elapsed) * (elapsed > 0)
        drain = stays.discharge_kw[:, None] / round_trip
        lower, upper = energy_range_kwh(least, stays.room_kwh[:, None], power, drain, elapsed)

        power_kw = members @ (connected * power)
        cells = np.nonzero(power_kw > 1e-9)

        def summed(values: Floats) -> Floats:
            return np.asarray((members @ values)[cells])

        member = np.empty(len(power_kw), np.int64)
        member[of_stay] = np.arange(len(of_stay))
        member = member[cells[0]]
        return cls(
            of_stay=of_stay,
            cohort=cells[0],
            step=cells[1],
            last_step=last_step[member],
            charging_class=np.searchsorted(CHARGING_HOURS, charging_hours[member]),
            power_kw=power_kw[cells],
            discharge_kw=summed(connected * stays.discharge_kw[:, None]),
            firm_share=np.minimum(summed(firm * power) / power_kw[cells], 1),
            upper_kwh=summed(upper),
            lower_kwh=summed(lower),
            least_kwh=summed(np.minimum(least, lower)),
            holding=holding,
            need_kwh=float(need.sum()),
        )

    @cached_property
    def is_last(self) -> Ints:
        """1 for each cohort's last cell."""
        return (np.diff(self.cohort, append=-1) != 0).astype(np.int64)
