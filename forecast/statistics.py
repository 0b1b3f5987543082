"""Means and quantiles that skip gaps, which are NaN."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from domain.timegrid import Floats

# A Gaussian's weights end this many standard deviations out.
GAUSSIAN_REACH = 4
# Fading sums are worked out this many days at a time, which is the quickest.
BLOCK_DAYS = 64


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean of the values that are not NaN. Unlike `np.nanmean`, it gives NaN without a warning if all are."""
    known = ~np.isnan(values)
    count = known.sum(axis)
    return np.asarray(np.where(known, values, 0.0).sum(axis) / np.where(count > 0, count, np.nan))


def known_quantiles(values: Floats, levels: ArrayLike) -> Floats:
    """`np.nanquantile` along the last axis, with the levels first. One sort is many times quicker than its search."""
    ordered = np.sort(values)
    last = ((~np.isnan(values)).sum(axis=-1, keepdims=True) - 1).clip(min=0)
    rank = last * np.asarray(levels)
    below = rank.astype(np.int64)
    low, high = (np.take_along_axis(ordered, at, axis=-1) for at in (below, np.minimum(below + 1, last)))
    return np.moveaxis(low + (rank - below) * (high - low), -1, 0)


def known_median(values: Floats) -> Floats:
    """Along the last axis."""
    return known_quantiles(values, [0.5])[0]


def rolling_median(values: Floats, days: int, least_days: int) -> Floats:
    """For each day along the first axis, the median of the last `days`. NaN if fewer than `least_days` are known."""
    padded = np.concatenate([np.full((days - 1, *values.shape[1:]), np.nan), values])
    windows = np.ascontiguousarray(sliding_window_view(padded, days, axis=0))
    return np.where((~np.isnan(windows)).sum(axis=-1) >= least_days, known_median(windows), np.nan)


def fading_weights(days: int, factor: float) -> Floats:
    """Days by days: the weight that each gives to itself and earlier ones, which falls by `factor` a day."""
    by_age = np.append(factor ** np.arange(days)[::-1], np.zeros(days - 1))
    return np.ascontiguousarray(sliding_window_view(by_age, days)[::-1])


def fading_sum(values: Floats, half_life_days: float) -> Floats:
    """For each day along the first axis, the sum of it and earlier days, whose weights fade.

    Each block of days takes over the sum before it, so the work grows with the days and not with their square.
    """
    factor, table = 0.5 ** (1 / half_life_days), values.reshape(len(values), -1)
    weights, sums = _block_weights(factor), np.empty(table.shape)
    for start in range(0, len(table), BLOCK_DAYS):
        block = table[start : start + BLOCK_DAYS]
        own = weights[: len(block), : len(block)]
        sums[start : start + BLOCK_DAYS] = own @ block + (factor * own[:, :1] * sums[start - 1] if start else 0.0)
    return sums.reshape(values.shape)


@cache
def _block_weights(factor: float) -> Floats:
    return fading_weights(BLOCK_DAYS, factor)


def fading_mean(values: Floats, half_life_days: float) -> Floats:
    """For each day along the first axis, the mean of it and earlier days, recent ones counting most."""
    known = ~np.isnan(values)
    sums, counts = (fading_sum(each, half_life_days) for each in (np.where(known, values, 0.0), known.astype(float)))
    return sums / np.where(counts > 0, counts, np.nan)


def filled_forward(values: Floats) -> Floats:
    """Along the first axis of two, each gap takes the last known value before it."""
    latest = np.maximum.accumulate(np.arange(len(values))[:, None] * ~np.isnan(values), axis=0)
    return np.take_along_axis(values, latest, axis=0)


def smoothed(values: Floats, width: float) -> Floats:
    """A Gaussian mean along the last axis, beyond whose ends the first and last value go on."""
    count, reach = values.shape[-1], round(GAUSSIAN_REACH * width)
    offsets, columns = np.arange(-reach, reach + 1), np.arange(count)[:, None]
    bell, weights = np.exp(-0.5 * (offsets / width) ** 2), np.zeros((count, count))
    np.add.at(weights, ((columns + offsets).clip(0, count - 1), columns), np.tile(bell / bell.sum(), (count, 1)))
    return values @ weights
