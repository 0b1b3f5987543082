"""The weights of a blend of forecasts, learnt at each gate from the misses known by then."""

import numpy as np

from domain.timegrid import Floats, Ints
from forecast.prices.hourly import HOURS, once_known
from forecast.statistics import fading_mean, fading_sum, known_mean

# Which model is best changes with the season, so older misses count less.
MEMORY_HALF_LIFE_DAYS = 40.0
# Another hour's misses count 1 / e at this distance.
NEIGHBOUR_HOURS = 1.5
# Penalties in units of 1 / weight²: the day's weights are pulled to the prior, and each hour's to the day's.
SHARED_RIDGE, HOURLY_RIDGE = 3.0, 25.0
# A miss beyond this many usual errors counts for less, so that a spike does not set the weights.
HUBER_LIMIT = 0.7
ERROR_HALF_LIFE_DAYS = 14.0
# In squared scaled prices. It keeps the sums finite for a series that is forecast without error.
LEAST_VARIANCE = 1e-4

_NEARNESS = np.exp(-np.abs(HOURS[:, None] - HOURS) / NEIGHBOUR_HOURS)
_NEARNESS /= _NEARNESS.sum(axis=1, keepdims=True)


def learned_weights(forecasts: Floats, outcomes: Floats, prior: Floats, days_ahead: Ints) -> Floats:
    """Gates by hours by models, like `forecasts`. They sum to one, and are `prior` until there is a record.

    A robust ridge regression explains the misses of the prior blend by each model's distance from that blend. A first
    fit of whole days finds the outliers, and the second gives each hour its own weights.
    """
    blend = forecasts @ prior
    distances, misses = np.nan_to_num(forecasts - blend[..., None]), outcomes - blend
    first = _daily(_sums(distances, misses, misses, days_ahead))
    sums = _sums(distances, misses, misses - np.vecdot(distances, first), days_ahead)
    nearby = (_NEARNESS @ sums.reshape(*misses.shape, -1)).reshape(sums.shape)
    moves = _solved(nearby, HOURLY_RIDGE, _daily(sums))
    return np.asarray(moves + prior * (1 - moves.sum(axis=-1, keepdims=True)))


def _sums(distances: Floats, misses: Floats, errors: Floats, days_ahead: Ints) -> Floats:
    """Gates by hours: [XᵀWX | XᵀWy] over the misses known at the gate, with Huber's weights for `errors`."""
    sizes = once_known(np.abs(errors), days_ahead)
    usual = fading_mean(known_mean(sizes[:, :24], 1), ERROR_HALF_LIFE_DAYS)[:, None]
    # Dividing by the usual error lets one ridge penalty suit both noisy and predictable series.
    trust = np.nan_to_num(1 / (usual * np.maximum(sizes, HUBER_LIMIT * usual) + LEAST_VARIANCE))
    rows = np.nan_to_num(once_known(np.dstack([distances, misses]), days_ahead))
    return fading_sum((rows[..., :-1] * trust[..., None])[..., None] * rows[:, :, None], MEMORY_HALF_LIFE_DAYS)


def _daily(sums: Floats) -> Floats:
    """Gates by hours: the coefficients that the hours of each of the two days share."""
    by_day = sums.reshape(len(sums), 2, 24, *sums.shape[2:]).mean(axis=2)
    return _solved(by_day, SHARED_RIDGE, 0.0).repeat(24, axis=1)


def _solved(sums: Floats, ridge: float, towards: Floats | float) -> Floats:
    normal = sums[..., :-1] + ridge * np.eye(sums.shape[-2])
    return np.asarray(np.linalg.solve(normal, (sums[..., -1] + ridge * towards)[..., None])[..., 0])
