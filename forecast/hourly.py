"""Point forecasts of an hourly series, made afresh at every past gate from what was known then.

Values are scaled prices by wall clock, days by 24 hours. A forecast covers 48 hours: its delivery day and the next.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from domain.forecasts import ERROR_DAYS
from domain.timegrid import Floats, Ints
from forecast.arima import fit_arima, next_deviations
from forecast.days import fading_mean, known_mean

HOURS = np.arange(48)
PROFILE_HALF_LIFE_DAYS = 7.0
SHAPE_HALF_LIFE_DAYS = 14.0
SHAPE_SMOOTHING_HOURS = 4.0
SHAPE_PULL = 0.7
CHEAP_QUANTILES = (0.4, 0.7)
LEAST_FITTING_DAYS = 14
# For each regression: the half-life of its memory in days, and how many hours away it still learns from.
LONG_MEMORY = (60.0, 1.5)
SHORT_MEMORY = (25.0, 0.5)
INTERCEPT_UNIT = 3.0
RIDGE = 1.0
# A spike lies this many typical deviations, and a little, from its hour's median over these days.
SPIKE_SIZE = 6.0
LEAST_SPIKE = 0.05
SPIKE_REFERENCE_DAYS = 14


@dataclass(frozen=True)
class HourlyHistory:
    values: Floats
    """Days by hours, NaN where missing, up to the day before delivery."""
    day_kinds: Floats
    """Indicators such as Saturday or Sunday, for those days, the delivery day and the next."""

    @cached_property
    def unknown_hours(self) -> int:
        """From the last known value to the delivery day. Past forecasts are made with the same handicap."""
        return int(np.isnan(self.values.ravel()[::-1]).argmin())

    @cached_property
    def days_ahead(self) -> Ints:
        """For each forecast hour, the days since that hour was last known."""
        return (HOURS + self.unknown_hours) // 24 + 1

    def by_gate(self, values: Floats) -> Floats:
        """Recut days by hours, so that row d holds the last 24 hours known when day d was bid for."""
        padded = np.concatenate([np.full(24 + self.unknown_hours, np.nan), values.ravel()])
        return padded[: (len(self.values) + 1) * 24].reshape(-1, 24)

    def ahead(self, by_gate: Floats) -> Floats:
        """For each forecast hour, the column of the same time of day."""
        return by_gate[:, (HOURS + self.unknown_hours) % 24]

    @cached_property
    def recent(self) -> Floats:
        """At each gate, the last 24 hours. A move of the whole day stands, but one of a few hours is cut short."""
        values = self.by_gate(self.values)
        usual = pd.DataFrame(values).rolling(SPIKE_REFERENCE_DAYS, min_periods=3).median().to_numpy()
        usual = usual + pd.DataFrame(values - usual).median(axis=1).to_numpy()[:, None]
        typical = pd.Series(known_mean(np.abs(values - usual), 1)).rolling(28, min_periods=1).median().to_numpy()
        limit = SPIKE_SIZE * typical[:, None] + LEAST_SPIKE
        return np.where(np.abs(values - usual) > limit, np.clip(values, usual - limit, usual + limit), values)

    @cached_property
    def profile(self) -> Floats:
        """At each gate, the usual value of each hour. An hour that has never had one takes the others' mean."""
        means = fading_mean(self.recent, PROFILE_HALF_LIFE_DAYS)
        return np.where(np.isnan(means), known_mean(means, 1)[:, None], means)


def two_days(values: Floats) -> Floats:
    """For each gate, the values of its delivery day and the next, NaN where they lie in the future."""
    padded = np.pad(values, ((0, 2), (0, 0)), constant_values=np.nan)
    return np.hstack([padded[:-1], padded[1:]])


def recent_mean(history: HourlyHistory) -> Floats:
    """Gates by 48 hours: the fallback for a short history."""
    return history.ahead(history.profile)


def arima_with_regression(history: HourlyHistory) -> Floats:
    """Gates by 48 hours: the ARIMA forecast corrected by a regression, blended with a plain regression on lags."""
    arima, usual, actual = _arima(history), recent_mean(history), two_days(history.values)
    shape = history.ahead(fading_mean(history.recent, SHAPE_HALF_LIFE_DAYS))
    shape = np.where(np.isnan(shape), usual, shape)
    weights = _huber_weights(actual - arima, history.days_ahead)
    surprises, lags = _regressors(history, shape)
    corrected = arima + _rolling_regression(surprises, actual - arima, weights, history.days_ahead, *LONG_MEMORY)
    plain = usual + _rolling_regression(lags, actual - usual, weights, history.days_ahead, *SHORT_MEMORY)
    return _steadied((corrected + plain) / 2, shape)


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


def _arima(history: HourlyHistory) -> Floats:
    """The usual profile plus the ARIMA forecast of the deviation from it."""
    deviations = history.recent - _earlier(history.profile, 1)
    usable = np.flatnonzero(~np.isnan(deviations).all(axis=1))
    # The coefficients come from days before those on which the errors are measured.
    fitting = usable[: max(len(usable) - ERROR_DAYS, LEAST_FITTING_DAYS)]
    ar, ma = fit_arima(deviations[fitting])
    fading = ar ** (history.days_ahead - 1)
    return recent_mean(history) + history.ahead(next_deviations(deviations, ar, ma)) * fading


def _regressors(history: HourlyHistory, shape: Floats) -> tuple[Floats, Floats]:
    """Two sets of gates by hours by regressors: recent prices as surprises against the profile, and as they are."""
    profile = history.profile
    recent = np.where(np.isnan(history.recent), profile, history.recent)
    usual, latest = history.ahead(profile), history.ahead(recent)
    weeks_back = -history.days_ahead % 7
    week_ago = np.column_stack([_earlier(latest[:, hour], weeks_back[hour]) for hour in HOURS])
    surprises = [latest - usual, week_ago - usual, shape - usual, usual - usual.mean(axis=1, keepdims=True)]
    surprises += list(_summaries(recent) - _summaries(profile))
    lags = [INTERCEPT_UNIT, latest, _earlier(latest, 1), week_ago, usual, *_summaries(recent)]
    for kind in history.day_kinds.T:
        hourly = np.repeat(kind[:, None], 24, axis=1)
        was, will_be = history.by_gate(hourly), np.hstack([hourly[:-1], hourly[1:]])
        share = history.ahead(fading_mean(was, PROFILE_HALF_LIFE_DAYS))
        surprises += [will_be - share, history.ahead(was) - share]
        lags += [will_be, history.ahead(was)]
    return _stacked(surprises), _stacked(lags)


def _summaries(days: Floats) -> Floats:
    """Each day's last, mean, lowest and highest value, as columns."""
    return np.array([days[:, -1], days.mean(axis=1), days.min(axis=1), days.max(axis=1)])[..., None]


def _stacked(columns: list[Any]) -> Floats:
    return np.nan_to_num(np.stack(np.broadcast_arrays(*columns), axis=-1))


def _huber_weights(misses: Floats, days_ahead: Ints) -> Floats:
    """One for a usual miss, less for a larger one, zero for an unknown one."""
    usual = pd.Series(known_mean(np.abs(misses), 1)).expanding().median().shift(days_ahead.max()).to_numpy()
    return ~np.isnan(misses) / np.fmax(np.abs(misses) / (usual[:, None] + 1e-9), 1.0)


def _rolling_regression(
    regressors: Floats, misses: Floats, weights: Floats, days_ahead: Ints, half_life_days: float, neighbour_hours: float
) -> Floats:
    """At each gate, a ridge regression's forecast of the miss, fitted to the misses known by then.

    Each hour has its own regression, which also learns from the neighbouring hours.
    """
    gates, hours, width = regressors.shape
    both = np.concatenate([regressors, np.nan_to_num(misses)[..., None]], axis=-1)
    products = (regressors * weights[..., None])[..., None] * both[..., None, :]
    nearness = np.exp(-np.abs(HOURS[:, None] - HOURS) / neighbour_hours)
    nearness /= nearness.sum(axis=1, keepdims=True)
    sums = np.zeros((hours, width, width + 1))
    corrections = np.zeros((gates, hours))
    for gate in range(gates):
        learnt = days_ahead <= gate
        sums *= 0.5 ** (1 / half_life_days)
        sums[learnt] += products[gate - days_ahead[learnt], HOURS[learnt]]
        if gate >= gates - 1 - ERROR_DAYS:
            pooled = np.tensordot(nearness, sums, 1)
            coefficients = np.linalg.solve(pooled[..., :-1] + RIDGE * np.eye(width), pooled[..., -1:])
            corrections[gate] = (regressors[gate] * coefficients[..., 0]).sum(axis=1)
    return corrections


def _earlier(values: Floats, days: int) -> Floats:
    """Each row replaced by the one `days` before it."""
    return np.concatenate([np.full((days, *values.shape[1:]), np.nan), values])[: len(values)]
