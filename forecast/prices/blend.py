"""The point forecast of an hourly series: a blend of models, corrected by a regression for each hour.

Forecasts are scaled prices, as gates by 48 hours.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

from domain.forecasts import ERROR_DAYS
from domain.timegrid import Floats
from forecast.days import known_mean
from forecast.prices.arima import fit_arima, next_deviations
from forecast.prices.autoregression import autoregression
from forecast.prices.components import components
from forecast.prices.correction import corrections
from forecast.prices.hourly import HOURS, HourlyHistory, summaries, two_days

BLEND, RECENT_MEAN = "ARIMA with regression", "recent mean"

# ARIMA's weight in the blend; the components have the rest.
ARIMA_SHARE = 0.2
# The days that φ and θ are fitted to. With 24 hours each, a few weeks settle two coefficients.
LEAST_FITTING_DAYS, MOST_FITTING_DAYS = 14, 21
# Three fading means of each hour: ARIMA's profile, a quicker one for the regression, and the usual shape.
PROFILE_HALF_LIFE_DAYS = 7.0
QUICK_HALF_LIFE_DAYS = 2.0
SHAPE_HALF_LIFE_DAYS = 28.0
# The blend has not seen a whole week until then, so its first misses would mislead the regression.
WARM_UP_DAYS = 7

# Cheap hours move this share of the way to the usual shape. That costs a little MAE and ranks them better.
SHAPE_PULL = 0.5
# An hour is wholly cheap below the first quantile of its forecast, and not at all above the second.
CHEAP_QUANTILES = (0.4, 0.7)
# The forecast's level is a Gaussian mean of this width. A dear hour has this weight in it, so that a peak has one too.
SHAPE_SMOOTHING_HOURS, DEAR_WEIGHT = 3.0, 0.01


def recent_mean(history: HourlyHistory) -> Floats:
    """For a series that is mostly noise, in which one day says little about the next."""
    return history.ahead(_usual(history.views, SHAPE_HALF_LIFE_DAYS))


def arima_with_regression(history: HourlyHistory, longer: HourlyHistory | None = None) -> Floats:
    """ARIMA and the components forecast a working day. The effect of a day off and a regression's correction follow.

    Given `longer`, which is `history` with earlier days before it, the result is averaged with its autoregression.
    """
    filtered, effects = components(history)
    working = history.views - np.einsum("rhk,gkh->grh", history.past_days_off, effects, optimize=True)
    day_off = (history.coming_days_off * history.ahead(effects.swapaxes(1, 2))).sum(axis=2)
    profile = _usual(working, PROFILE_HALF_LIFE_DAYS)
    blend = ARIMA_SHARE * _arima(history, working, profile) + (1 - ARIMA_SHARE) * filtered + day_off

    # The regression may lean towards any of these forecasts, and sees how the last 24 hours differed from the usual.
    others = (
        filtered + day_off,
        history.ahead(_usual(working, QUICK_HALF_LIFE_DAYS)) + day_off,
        history.ahead(_latest(history.views, profile)),
    )
    departures = summaries(_latest(working, profile)) - summaries(profile)
    regressors = np.dstack([*(other - blend for other in others), departures[:, None].repeat(len(HOURS), axis=1)])
    misses = history.scale.apply(two_days(history.prices)) - blend
    misses[np.cumsum(~np.isnan(history.recent).all(axis=1)) < WARM_UP_DAYS] = np.nan
    corrected = blend + corrections(np.nan_to_num(regressors), misses, history.days_ahead)
    if longer is not None:
        prices, weight = autoregression(longer, len(corrected))
        corrected += weight * (history.scale.apply(prices) - corrected)
    return _steadied(corrected, recent_mean(history))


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


def _steadied(points: Floats, shape: Floats) -> Floats:
    """Pull the cheap hours towards the usual shape at the forecast's level, and leave the peaks as they are.

    The models know the level, but the usual shape is the better guide to which of two nearby hours is cheaper.
    """
    low, high = np.quantile(points, CHEAP_QUANTILES, axis=1, keepdims=True)
    cheap = np.clip((high - points) / (high - low + 1e-9), 0, 1)

    def smooth(values: Floats) -> Floats:
        return gaussian_filter1d(values * (cheap + DEAR_WEIGHT), SHAPE_SMOOTHING_HOURS, axis=1, mode="nearest")

    level = smooth(points - shape) / smooth(np.ones_like(points))
    return points + SHAPE_PULL * cheap * (shape + level - points)
