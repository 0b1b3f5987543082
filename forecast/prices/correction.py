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
    weights, rows = _neighbours(), np.dstack([regressors, np.nan_to_num(misses)])
    sums, expected = np.zeros((hours, width, width + 1)), np.zeros((gates, hours))
    ridges = np.append([HOURLY_RIDGE] * hours, [SHARED_RIDGE] * 2)[:, None, None] * np.eye(width, width + 1)
    # What each gate learns: for each hour, the latest forecast whose miss it knows.
    learnt = (np.arange(gates)[:, None] - days_ahead).clip(min=0)
    rows, known = rows[learnt, HOURS], ~np.isnan(misses)[learnt, HOURS]
    usual_error, days = 0.0, 0
    for gate in range(days_ahead.max(), gates):
        row, seen = rows[gate], known[gate]
        errors = np.abs(row[:, -1] - expected[learnt[gate], HOURS])
        if count := np.count_nonzero(seen):
            days += 1
            usual_error += (errors @ seen / count - usual_error) / min(days, ERROR_MEMORY_DAYS)
        # Dividing by the usual error lets one ridge penalty suit both noisy and predictable series.
        trust = seen / (usual_error * np.maximum(errors, HUBER_LIMIT * usual_error) + LEAST_VARIANCE)
        sums *= 0.5 ** (1 / MEMORY_HALF_LIFE_DAYS)
        sums += (row[:, :-1] * trust[:, None])[..., None] @ row[:, None]
        pooled = (weights @ sums.reshape(hours, -1)).reshape(ridges.shape) + ridges
        own, shared = pooled[:hours], pooled[hours:]
        own[..., -1:] += HOURLY_RIDGE * _solved(shared).repeat(24, axis=0)
        expected[gate] = np.vecdot(regressors[gate], _solved(own)[..., 0])
    return expected


def _neighbours() -> Floats:
    """Regressions by hours: the weight of each hour's data. One regression for each hour, then one for each day."""
    nearness = np.exp(-np.abs(HOURS[:, None] - HOURS) / NEIGHBOUR_HOURS)
    weights = np.vstack([nearness, HOURS < 24, HOURS >= 24])
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _solved(sums: Floats) -> Floats:
    """The coefficients of a stack of regressions, each given as [XᵀX | Xᵀy]."""
    return np.asarray(np.linalg.solve(sums[..., :-1], sums[..., -1:]))
