"""Hours of stay and of charging at given chances."""

import numpy as np

from domain.fleet.stays import NEED_EDGES, STAY_EDGES, Chances, StayForecast
from domain.timegrid import Floats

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
    risk, rows, step = -np.log(chances.astype(float)), np.arange(len(chances)), edges[1]
    tail_rate = np.maximum(risk[:, -1] - risk[:, -1 - round(tail_hours / step)], LEAST_TAIL_RATE) / tail_hours
    rates = np.column_stack([np.maximum(np.diff(risk), 1e-9) / step, tail_rate])
    edge = np.minimum(reached // step, len(edges) - 1).astype(np.int64)
    goal = risk[rows, edge] + rates[rows, edge] * (reached - edges[edge]) - np.log(1 - level)
    edge = (risk <= goal[:, None]).sum(axis=1) - 1
    return np.asarray(edges[edge] + (goal - risk[rows, edge]) / rates[rows, edge])
