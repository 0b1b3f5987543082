"""A regression for each hour that predicts by how much a price forecast will miss."""

import numpy as np

from domain.timegrid import Floats, Ints
from forecast.prices.hourly import HOURS

# What corrects a forecast changes with the season, so older misses count less.
MEMORY_HALF_LIFE_DAYS = 40.0
# Another hour's misses count 1 / e at this distance.
NEIGHBOUR_HOURS = 1.5
# Penalties in units of 1 / coefficient²: the day's coefficients are pulled to zero, and each hour's to the day's.
SHARED_RIDGE, HOURLY_RIDGE = 150.0, 35.0
# A miss beyond this many usual errors counts for less, so that a spike does not set the coefficients.
HUBER_LIMIT = 0.7
# The usual error is a running mean over about this many days.
ERROR_MEMORY_DAYS = 20
# In squared scaled prices. It keeps the weights finite for a series that is forecast without error.
LEAST_VARIANCE = 1e-4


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
        weights = known[learnt] / (usual_error * np.maximum(errors, HUBER_LIMIT * usual_error) + LEAST_VARIANCE)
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
