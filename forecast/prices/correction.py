"""A regression for each hour that predicts by how much a price forecast will miss."""

import numpy as np

from domain.timegrid import Floats, Ints
from forecast.prices.hourly import HOURS

MEMORY_HALF_LIFE_DAYS = 40.0
NEIGHBOUR_HOURS = 1.5
SHARED_RIDGE = 150.0
HOURLY_RIDGE = 35.0
HUBER_LIMIT = 0.7
ERROR_MEMORY_DAYS = 20


def corrections(regressors: Floats, misses: Floats, days_ahead: Ints) -> Floats:
    """At each gate, a robust regression's forecast of the miss, fitted to the misses known by then.

    Each hour has its own coefficients. They also learn from the neighbouring hours, and a ridge pulls them towards
    those of the whole day. A miss that the regression itself got far wrong counts for less (Huber's weights).
    """
    gates, hours, width = regressors.shape
    rows, known = np.dstack([regressors, np.nan_to_num(misses)]), ~np.isnan(misses)
    nearness = np.exp(-np.abs(HOURS[:, None] - HOURS) / NEIGHBOUR_HOURS)
    nearness /= nearness.sum(axis=1, keepdims=True)
    sums, expected = np.zeros((hours, width, width + 1)), np.zeros((gates, hours))
    usual_error, days = 0.0, 0
    for gate in range(days_ahead.max(), gates):
        learnt = gate - days_ahead, HOURS
        errors = np.abs(rows[learnt][:, -1] - expected[learnt])
        if known[learnt].any():
            days += 1
            usual_error += (errors[known[learnt]].mean() - usual_error) / min(days, ERROR_MEMORY_DAYS)
        # Dividing by the usual error lets one ridge penalty suit both noisy and predictable series.
        weights = known[learnt] / (usual_error * np.maximum(errors, HUBER_LIMIT * usual_error) + 1e-4)
        sums *= 0.5 ** (1 / MEMORY_HALF_LIFE_DAYS)
        sums += (regressors[learnt] * weights[:, None])[..., None] * rows[learnt][:, None]
        shared = _ridge(sums.reshape(2, 24, width, -1).mean(axis=1), SHARED_RIDGE, 0.0).repeat(24, axis=0)
        coefficients = _ridge(np.tensordot(nearness, sums, 1), HOURLY_RIDGE, shared)
        expected[gate] = (regressors[gate] * coefficients[..., 0]).sum(axis=1)
    return expected


def _ridge(sums: Floats, penalty: float, prior: Floats | float) -> Floats:
    """The coefficients of a stack of regressions, each given as [XᵀX | Xᵀy]."""
    squares, products = sums[..., :-1], sums[..., -1:]
    return np.asarray(np.linalg.solve(squares + penalty * np.eye(sums.shape[1]), products + penalty * prior))
