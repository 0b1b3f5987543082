"""Hours of stay and of charging at given chances."""

import numpy as np

from domain.fleet.stays import NEED_EDGES, STAY_EDGES, Chances, StayForecast
from domain.timegrid import Floats, Ints

# Past the end of a forecast, the rate of its last day or hour goes on, but no car stays or charges for ever.
STAY_TAIL_HOURS, NEED_TAIL_HOURS = 24.0, 1.0
LEAST_TAIL_RATE = 0.1


def stay_hours_at(stays: StayForecast, level: Floats | float, elapsed: Floats | float = 0.0) -> Floats:
    """Each car's quantile of its whole stay, given that it is still there after `elapsed` hours."""
    return _quantile(stays.staying, STAY_EDGES, STAY_TAIL_HOURS, level, elapsed)


def need_hours_at(stays: StayForecast, level: Floats | float) -> Floats:
    """Each car's quantile of its need, in hours at its known power."""
    return _quantile(stays.wanting, NEED_EDGES, NEED_TAIL_HOURS, level, 0.0)


def _quantile(
    chances: Chances, edges: Floats, tail_hours: float, level: Floats | float, reached: Floats | float
) -> Floats:
    """Chances run straight from edge to edge, and fall exponentially after the last."""
    rows, last = np.arange(len(chances)), len(edges) - 1
    final, before = chances[:, [last, last - round(tail_hours / edges[1])]].astype(float).T
    tail_rate = np.maximum(np.log(before / final), LEAST_TAIL_RATE) / tail_hours

    def step_from(edge: Ints) -> tuple[Floats, Floats]:
        start = chances[rows, edge].astype(float)
        return start, (start - chances[rows, edge + 1]) / edges[1]

    within = np.minimum(reached, edges[-1])
    edge = np.minimum(within // edges[1], last - 1).astype(np.int64)
    start, fall = step_from(edge)
    goal = (start - fall * (within - edges[edge])) * (1 - level)
    edge = ((chances >= goal[:, None]).sum(axis=1) - 1).clip(0, last - 1)
    start, fall = step_from(edge)
    inside = edges[edge] + (start - goal) / np.where(fall > 0, fall, np.inf)
    return np.where(goal < final, np.maximum(reached, edges[-1]) + np.log(final / goal) / tail_rate, inside)
