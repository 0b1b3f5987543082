"""The spread of a price forecast, from the errors of the same forecast at earlier gates."""

import numpy as np

from domain.forecasts import ERROR_DAYS, outcome_levels
from domain.timegrid import Floats, Ints
from forecast.prices.hourly import HOURS, once_known
from forecast.statistics import (
    fading_mean,
    filled_forward,
    known_mean,
    known_median,
    known_quantiles,
    rolling_median,
    smoothed,
)

# Each hour's usual error is a slow mean. Wild days come in runs, so a fast mean of whole days adjusts it.
SLOW_HALF_LIFE_DAYS = 21.0
FAST_HALF_LIFE_DAYS = 5.0
# The power of fast / slow by which it does so: below one, since the fast mean is partly noise.
FAST_POWER = 0.75
# Sizes are a Gaussian mean of this width. A wider one would take the evening peak's risk to the hours beside it.
SMOOTHING_HOURS = 0.7
# A gate that has seen fewer days of errors borrows the sizes of a later one.
LEAST_SIZING_DAYS = 5
# The least size, as a share of the mean. A quiet spell must not make the next error look endless.
LEAST_SIZE_SHARE = 0.1
# An error counts towards the sizes up to this many typical ones, which are the median over these days. A lone spike
# then widens little, while a week of them moves the median.
SPIKE_SIZE, TYPICAL_DAYS = 12.0, 14
# After a day that missed throughout, prices may stay or go back. The size is at least this share of that miss.
SHIFT_SHARE = 0.6
# A day that missed by more than this many sizes on average counts as that, or it alone would move the mean.
WILDEST_DAY = 5.0
# With fewer days of errors, their lean to one side is partly taken for chance.
LEANING_DAYS = 14
# A day's errors move together, so a few weeks of them show less than their full range.
WIDENING = 1.04


def spread(errors: Floats, days_ahead: Ints, count: int) -> Floats:
    """The last gate's errors as `count` outcomes by intervals, from the errors of all gates by intervals.

    Each past error is divided by the size expected of it at its own gate, so the quantiles of these ratios also
    allow for sizes that turn out wrong. All intervals share them.
    """
    gates = len(errors)
    by_hour = errors.reshape(gates, len(HOURS), -1)
    by_hour = np.where((np.arange(gates)[:, None] + days_ahead < gates)[..., None], by_hour, np.nan)
    missed = np.abs(by_hour) > 1e-9
    if not missed.any():
        return np.zeros((count, errors.shape[1]))
    # The days before a fixed price first moved say nothing about its errors since.
    by_hour[missed.reshape(gates, 2, -1).any(axis=2).cumsum(axis=0).repeat(24, axis=1) == 0] = np.nan
    sizes = _expected_sizes(known_mean(np.abs(by_hour), 2), days_ahead)
    ratios = (by_hour / sizes[..., None])[~np.isnan(by_hour).all(axis=(1, 2))][-ERROR_DAYS:]
    ratios /= np.maximum(known_mean(np.abs(ratios).reshape(len(ratios), -1), 1) / WILDEST_DAY, 1)[:, None, None]
    levels = outcome_levels(count)
    shape = known_quantiles(ratios.ravel(), levels)
    # The forecast stays the median, but the ends of the 80% interval keep any lean that the errors had.
    shape -= np.median(shape) * np.interp(levels, [0.1, 0.5, 0.9], [0, 1, 0])
    shape -= (shape + shape[::-1]) / 2 * max(1 - len(ratios) / LEANING_DAYS, 0)
    return WIDENING * np.outer(np.sort(shape), sizes[-1].repeat(by_hour.shape[2]))


def _expected_sizes(sizes: Floats, days_ahead: Ints) -> Floats:
    """Gates by hours: each hour's usual absolute error, times a factor for how the last days compare with usual."""
    learnt = once_known(sizes, days_ahead)
    shift = np.nan_to_num(known_median(learnt[:, :24]))[:, None]
    typical = rolling_median(known_mean(learnt[:, :24], 1), TYPICAL_DAYS, LEAST_SIZING_DAYS)[:, None]
    learnt = np.minimum(learnt, np.nan_to_num(SPIKE_SIZE * typical, nan=np.inf))
    daily = known_mean(learnt[:, :24], 1)[:, None] + 1e-12
    lately = np.nan_to_num(fading_mean(daily, FAST_HALF_LIFE_DAYS) / fading_mean(daily, SLOW_HALF_LIFE_DAYS), nan=1.0)
    usual = filled_forward(filled_forward(fading_mean(learnt, SLOW_HALF_LIFE_DAYS).T)[::-1])[::-1].T
    expected = smoothed(usual.reshape(-1, 24), SMOOTHING_HOURS).reshape(usual.shape) * lately**FAST_POWER
    first = min(int(np.searchsorted(np.cumsum(~np.isnan(daily)), LEAST_SIZING_DAYS)), len(sizes) - 1)
    expected[:first] = expected[first]
    return np.maximum(np.maximum(expected, SHIFT_SHARE * shift), LEAST_SIZE_SHARE * np.nanmean(learnt) + 1e-12)
