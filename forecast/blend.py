"""The point forecast of an hourly series: a blend of models, corrected by a regression for each hour.

Forecasts are scaled prices, as gates by 48 hours.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

from domain.forecasts import ERROR_DAYS
from domain.timegrid import Floats, Ints
from forecast.arima import fit_arima, next_deviations
from forecast.components import components
from forecast.days import known_mean
from forecast.hourly import HOURS, HourlyHistory, two_days

ARIMA_SHARE = 0.2
LEAST_FITTING_DAYS = 14
MOST_FITTING_DAYS = 21
PROFILE_HALF_LIFE_DAYS = 7.0
LAST_DAYS_HALF_LIFE = 2.0

WARM_UP_DAYS = 7
MEMORY_HALF_LIFE_DAYS = 40.0
NEIGHBOUR_HOURS = 1.5
SHARED_RIDGE = 150.0
HOURLY_RIDGE = 35.0
HUBER_LIMIT = 0.7
ERROR_MEMORY_DAYS = 20

SHAPE_HALF_LIFE_DAYS = 28.0
SHAPE_SMOOTHING_HOURS = 3.0
SHAPE_PULL = 0.5
CHEAP_QUANTILES = (0.4, 0.7)


def recent_mean(history: HourlyHistory) -> Floats:
    """For a series that is mostly noise, in which one day says little about the next."""
    return history.ahead(_usual(history.views, SHAPE_HALF_LIFE_DAYS))


def arima_with_regression(history: HourlyHistory) -> Floats:
    """ARIMA and the components forecast a working day. The effect of a day off and a regression's correction follow."""
    filtered, effects = components(history)
    working = history.views - np.einsum("rhk,gkh->grh", history.past_days_off, effects, optimize=True)
    days_off = history.calendar.days_off
    coming = np.stack([days_off[:-1], days_off[1:]], axis=1).repeat(24, axis=1)
    day_off = (coming * history.ahead(effects.swapaxes(1, 2))).sum(axis=2)
    profile = _usual(working, PROFILE_HALF_LIFE_DAYS)
    blend = ARIMA_SHARE * _arima(history, working, profile) + (1 - ARIMA_SHARE) * filtered + day_off

    # The regression may lean towards any of these forecasts, and sees how the last 24 hours differed from the usual.
    others = (
        filtered + day_off,
        history.ahead(_usual(working, LAST_DAYS_HALF_LIFE)) + day_off,
        history.ahead(_latest(history.views, profile)),
    )
    surprises = _summaries(_latest(working, profile)) - _summaries(profile)
    regressors = np.dstack([*(other - blend for other in others), surprises[:, None].repeat(len(HOURS), axis=1)])
    misses = history.scale.apply(two_days(history.prices)) - blend
    misses[np.cumsum(~np.isnan(history.recent).all(axis=1)) < WARM_UP_DAYS] = np.nan
    corrected = blend + _rolling_regression(np.nan_to_num(regressors), misses, history.days_ahead)
    return _steadied(corrected, recent_mean(history))


BLEND, RECENT_MEAN = "ARIMA with regression", "recent mean"
MODELS = {BLEND: arima_with_regression, RECENT_MEAN: recent_mean}


def _arima(history: HourlyHistory, views: Floats, profile: Floats) -> Floats:
    """The usual profile plus the ARIMA forecast of the deviation from it."""
    deviations = views - profile[:, None]
    usable = np.flatnonzero(~np.isnan(history.recent).all(axis=1))
    # The coefficients come from days before those on which the errors are measured.
    fitting = usable[: max(len(usable) - ERROR_DAYS, LEAST_FITTING_DAYS)][-MOST_FITTING_DAYS:]
    ar, ma = fit_arima(deviations[fitting[-1], fitting])
    following = next_deviations(deviations.swapaxes(0, 1), ar, ma).diagonal().T
    return history.ahead(profile) + history.ahead(following) * ar ** (history.days_ahead - 1)


def _usual(views: Floats, half_life_days: float) -> Floats:
    """At each gate, the fading mean of each hour. An hour that has never had a value takes the others' mean."""
    weights, known = toeplitz(0.5 ** (np.arange(len(views)) / half_life_days))[:, None], ~np.isnan(views)
    counts = (weights @ known)[:, 0]
    means = (weights @ np.where(known, views, 0.0))[:, 0] / np.where(counts > 0, counts, np.nan)
    return np.where(np.isnan(means), known_mean(means, 1)[:, None], means)


def _latest(views: Floats, otherwise: Floats) -> Floats:
    """Each gate's last 24 hours."""
    latest = views.diagonal().T
    return np.where(np.isnan(latest), otherwise, latest)


def _summaries(days: Floats) -> Floats:
    """Each day's last, mean, lowest and highest value."""
    return np.column_stack([days[:, -1], days.mean(axis=1), days.min(axis=1), days.max(axis=1)])


def _rolling_regression(regressors: Floats, misses: Floats, days_ahead: Ints) -> Floats:
    """At each gate, a robust regression's forecast of the miss, fitted to the misses known by then.

    Each hour has its own coefficients. They also learn from the neighbouring hours, and a ridge pulls them towards
    those of the whole day. A miss that the regression itself got far wrong counts for less (Huber's weights).
    """
    gates, hours, width = regressors.shape
    rows, known = np.dstack([regressors, np.nan_to_num(misses)]), ~np.isnan(misses)
    nearness = np.exp(-np.abs(HOURS[:, None] - HOURS) / NEIGHBOUR_HOURS)
    nearness /= nearness.sum(axis=1, keepdims=True)
    sums, corrections = np.zeros((hours, width, width + 1)), np.zeros((gates, hours))
    usual_error, days = 0.0, 0
    for gate in range(days_ahead.max(), gates):
        learnt = gate - days_ahead, HOURS
        errors = np.abs(rows[learnt][:, -1] - corrections[learnt])
        if known[learnt].any():
            days += 1
            usual_error += (errors[known[learnt]].mean() - usual_error) / min(days, ERROR_MEMORY_DAYS)
        weights = known[learnt] / (usual_error * np.maximum(errors, HUBER_LIMIT * usual_error) + 1e-4)
        sums *= 0.5 ** (1 / MEMORY_HALF_LIFE_DAYS)
        sums += (regressors[learnt] * weights[:, None])[..., None] * rows[learnt][:, None]
        shared = _ridge(sums.reshape(2, 24, width, -1).mean(axis=1), SHARED_RIDGE, 0.0).repeat(24, axis=0)
        coefficients = _ridge(np.tensordot(nearness, sums, 1), HOURLY_RIDGE, shared)
        corrections[gate] = (regressors[gate] * coefficients[..., 0]).sum(axis=1)
    return corrections


def _ridge(sums: Floats, penalty: float, prior: Floats | float) -> Floats:
    """The coefficients of a stack of regressions, each given as [XᵀX | Xᵀy]."""
    squares, products = sums[..., :-1], sums[..., -1:]
    return np.asarray(np.linalg.solve(squares + penalty * np.eye(sums.shape[1]), products + penalty * prior))


def _steadied(points: Floats, shape: Floats) -> Floats:
    """Pull the cheap hours towards the usual shape at the forecast's level, and leave the peaks as they are.

    The models know the level, but the usual shape is the better guide to which of two nearby hours is cheaper.
    """
    low, high = np.quantile(points, CHEAP_QUANTILES, axis=1, keepdims=True)
    cheap = np.clip((high - points) / (high - low + 1e-9), 0, 1)

    def smooth(values: Floats) -> Floats:
        return gaussian_filter1d(values * (cheap + 0.01), SHAPE_SMOOTHING_HOURS, axis=1, mode="nearest")

    level = smooth(points - shape) / smooth(np.ones_like(points))
    return points + SHAPE_PULL * cheap * (shape + level - points)
