"""The point forecast of an hourly series: a blend of models, corrected by a regression for each hour.

Forecasts are scaled prices, as gates by 48 hours.
"""

import numpy as np

from domain.forecasts import ERROR_DAYS, Parameter
from domain.timegrid import Floats
from forecast.prices.arima import fit_arima, forecast_weights
from forecast.prices.autoregression import autoregression
from forecast.prices.components import components
from forecast.prices.correction import corrections
from forecast.prices.hourly import HOURS, HourlyHistory, summaries, two_days
from forecast.prices.past import Past
from forecast.statistics import known_quantiles, smoothed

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
    return history.ahead(Past.as_it_was(history).usual(SHAPE_HALF_LIFE_DAYS))


def arima_with_regression(
    history: HourlyHistory, longer: HourlyHistory | None = None
) -> tuple[Floats, tuple[Parameter, ...]]:
    """ARIMA and the components forecast a working day. The effect of a day off and a regression's correction follow.

    Given `longer`, which is `history` with earlier days before it, the result is averaged with its autoregression.
    """
    filtered, effects = components(history)
    working = Past(history, effects)
    day_off = (history.coming_days_off * history.ahead(effects.swapaxes(1, 2))).sum(axis=2)
    profile = working.usual(PROFILE_HALF_LIFE_DAYS)
    arima, fitted = _arima(history, working, profile)
    blend = ARIMA_SHARE * arima + (1 - ARIMA_SHARE) * filtered + day_off

    # The regression may lean towards any of these forecasts, and sees how the last 24 hours differed from the usual.
    others = (
        filtered + day_off,
        history.ahead(working.usual(QUICK_HALF_LIFE_DAYS)) + day_off,
        history.ahead(Past.as_it_was(history).latest(profile)),
    )
    departures = summaries(working.latest(profile)) - summaries(profile)
    regressors = np.dstack([*(other - blend for other in others), departures[:, None].repeat(len(HOURS), axis=1)])
    misses = history.scale.apply(two_days(history.prices)) - blend
    misses[np.cumsum(history.known.any(axis=1)) < WARM_UP_DAYS] = np.nan
    corrected = blend + corrections(np.nan_to_num(regressors), misses, history.days_ahead)
    share = 0.0
    if longer is not None:
        prices, weight = autoregression(longer, len(corrected))
        corrected += weight * (history.scale.apply(prices) - corrected)
        share = float(weight[-1, 0])
    weights = {"arima": (1 - share) * ARIMA_SHARE, "components": (1 - share) * (1 - ARIMA_SHARE), "regression": share}
    fitted += tuple(Parameter("blend", f"weight_{name}", value) for name, value in weights.items())
    return _steadied(corrected, recent_mean(history)), fitted


def _arima(history: HourlyHistory, working: Past, profile: Floats) -> tuple[Floats, tuple[Parameter, ...]]:
    """The usual profile plus the ARIMA forecast of the deviation from it."""
    usable = np.flatnonzero(history.known.any(axis=1))
    # The coefficients come from days before those on which the errors are measured.
    fitting = usable[: max(len(usable) - ERROR_DAYS, LEAST_FITTING_DAYS)][-MOST_FITTING_DAYS:]
    ar, ma = fit_arima(working.seen(np.full_like(fitting, fitting[-1]), fitting) - profile[fitting[-1]])
    sums, weights = working.sums(forecast_weights(len(profile), ar, ma))
    following = sums - weights * profile
    fitted = tuple(Parameter("arima", *each) for each in {"p": 1, "d": 0, "q": 1, "ar_1": ar, "ma_1": ma}.items())
    return history.ahead(profile) + history.ahead(following) * ar ** (history.days_ahead - 1), fitted


def _steadied(points: Floats, shape: Floats) -> Floats:
    """Pull the cheap hours towards the usual shape at the forecast's level, and leave the peaks as they are.

    The models know the level, but the usual shape is the better guide to which of two nearby hours is cheaper.
    """
    low, high = known_quantiles(points, CHEAP_QUANTILES)[..., None]
    cheap = np.clip((high - points) / (high - low + 1e-9), 0, 1)

    def smooth(values: Floats) -> Floats:
        return smoothed(values * (cheap + DEAR_WEIGHT), SHAPE_SMOOTHING_HOURS)

    level = smooth(points - shape) / smooth(np.ones_like(points))
    return points + SHAPE_PULL * cheap * (shape + level - points)
