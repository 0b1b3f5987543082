"""A forecast that the user supplies, weighed against our own. Tables are gates by the intervals of two days."""

import numpy as np

from domain.timegrid import Floats, Ints
from forecast.prices.components import SWING_HOURS
from forecast.prices.hourly import once_known
from forecast.statistics import fading_sum, filled_forward, known_mean, known_median, rolling_median

CANDIDATE_WEIGHTS = np.linspace(0, 1, 41)
# A vendor's model changes less often than the weather, but it does change.
MEMORY_HALF_LIFE_DAYS = 21.0
# At first it gets less weight than its record suggests. That doubt halves in this many days of record.
DOUBT_DAYS = 2.0
# Its bias is the median of its daily errors over these days, once there are the least.
BIAS_DAYS, LEAST_BIAS_DAYS = 56, 14


def as_known(given: Floats) -> Floats:
    """From days by intervals, up to the day after delivery. Only the last gate has its second day on record."""
    following = np.full_like(given[1:], np.nan)
    following[-1] = given[-1]
    return np.hstack([given[:-1], following])


def departures(given: Floats, own: Floats) -> Floats:
    """How far the given forecast lies from our own. Where it ends or has a gap, the last departure fades."""
    away, intervals = given - own, np.arange(given.shape[1])
    since = intervals - filled_forward(np.where(np.isnan(away), np.nan, intervals).T).T
    return np.nan_to_num(filled_forward(away.T).T * np.exp(-since * 48 / len(intervals) / SWING_HOURS))


def weighed(given: Floats, own: Floats, actual: Floats, unit: Floats, days_ahead: Ints) -> tuple[Floats, float]:
    """The mix of both forecasts that had the least absolute error at each gate, and the given one's last weight.

    Errors count in `unit`s, so that a wild week does not decide.
    """

    def learnt(values: Floats) -> Floats:
        """The delivery day's intervals, at the gate that first knew their outcome."""
        return once_known(values.reshape(len(values), 48, -1), days_ahead)[:, :24].reshape(len(values), -1)

    bias = rolling_median(known_median(learnt(given - actual)), BIAS_DAYS, LEAST_BIAS_DAYS)
    away = departures(given - np.nan_to_num(bias)[:, None], own)
    misses, moves = learnt(np.where(np.isnan(given), np.nan, actual - own) / unit), learnt(away / unit)
    losses = known_mean(np.abs(misses[..., None] - moves[..., None] * CANDIDATE_WEIGHTS), 1)
    days = np.cumsum(~np.isnan(losses[:, 0]))
    best = CANDIDATE_WEIGHTS[fading_sum(np.nan_to_num(losses), MEMORY_HALF_LIFE_DAYS).argmin(axis=1)]
    weight = best * (1 - 0.5 ** (days / DOUBT_DAYS))
    return own + weight[:, None] * away, float(weight[-1])
