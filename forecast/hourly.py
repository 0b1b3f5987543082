"""Point forecasts of an hourly series, made afresh at every past gate from what was known then.

Values are scaled prices by wall clock, days by 24 hours. A forecast covers 48 hours: its delivery day and the next.
"""

from dataclasses import dataclass
from functools import cached_property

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
TRAINING_HALF_LIFE_DAYS = 60.0
LEAST_FITTING_DAYS = 14
NEIGHBOUR_HOURS = 1.5
RIDGE = 2.0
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
    """Gates by 48 hours: the ARIMA forecast, corrected by a regression for each hour."""
    base = _arima(history)
    shape = history.ahead(fading_mean(history.recent, SHAPE_HALF_LIFE_DAYS))
    shape = np.where(np.isnan(shape), base, shape)
    points = base + _rolling_regression(
        _regressors(history, shape), two_days(history.values) - base, history.days_ahead
    )
    # The models know the level, but the usual shape is the better guide to which of two nearby hours is cheaper.
    steadied = shape + gaussian_filter1d(points - shape, SHAPE_SMOOTHING_HOURS, axis=1, mode="nearest")
    return (points + steadied) / 2


def _arima(history: HourlyHistory) -> Floats:
    """The usual profile plus the ARIMA forecast of the deviation from it."""
    deviations = history.recent - _earlier(history.profile, 1)
    usable = np.flatnonzero(~np.isnan(deviations).all(axis=1))
    # The coefficients come from days before those on which the errors are measured.
    fitting = usable[: max(len(usable) - ERROR_DAYS, LEAST_FITTING_DAYS)]
    ar, ma = fit_arima(deviations[fitting])
    fading = ar ** (history.days_ahead - 1)
    return recent_mean(history) + history.ahead(next_deviations(deviations, ar, ma)) * fading


def _regressors(history: HourlyHistory, shape: Floats) -> Floats:
    """Gates by hours by regressors. Each is a difference, so all zeros leave the ARIMA forecast as it is."""
    profile = history.profile
    recent = np.where(np.isnan(history.recent), profile, history.recent)
    surprise = recent - profile
    usual, latest = history.ahead(profile), history.ahead(recent)
    weeks_back = -history.days_ahead % 7
    week_ago = np.column_stack([_earlier(latest[:, hour], weeks_back[hour]) for hour in HOURS])
    columns = [
        latest - usual,
        week_ago - usual,
        shape - usual,
        usual - usual.mean(axis=1, keepdims=True),
        surprise[:, -1:],
        surprise.mean(axis=1, keepdims=True),
        (recent.min(axis=1) - profile.min(axis=1))[:, None],
        (recent.max(axis=1) - profile.max(axis=1))[:, None],
    ]
    for kind in history.day_kinds.T:
        hourly = np.repeat(kind[:, None], 24, axis=1)
        was = history.by_gate(hourly)
        share = history.ahead(fading_mean(was, PROFILE_HALF_LIFE_DAYS))
        columns += [np.hstack([hourly[:-1], hourly[1:]]) - share, history.ahead(was) - share]
    return np.nan_to_num(np.stack(np.broadcast_arrays(*columns), axis=-1))


def _rolling_regression(regressors: Floats, misses: Floats, days_ahead: Ints) -> Floats:
    """At each gate, a ridge regression's forecast of the miss, fitted to the misses known by then.

    Large misses count for less (Huber's weights), and each hour borrows from its neighbours.
    """
    gates, hours, width = regressors.shape
    usual_miss = pd.Series(known_mean(np.abs(misses), 1)).expanding().median().shift(days_ahead.max()).to_numpy()
    weights = ~np.isnan(misses) / np.fmax(np.abs(misses) / (usual_miss[:, None] + 1e-9), 1.0)
    both = np.concatenate([regressors, np.nan_to_num(misses)[..., None]], axis=-1)
    products = (regressors * weights[..., None])[..., None] * both[..., None, :]
    nearness = np.exp(-np.abs(HOURS[:, None] - HOURS) / NEIGHBOUR_HOURS)
    nearness /= nearness.sum(axis=1, keepdims=True)
    sums = np.zeros((hours, width, width + 1))
    corrections = np.zeros((gates, hours))
    for gate in range(gates):
        learnt = days_ahead <= gate
        sums *= 0.5 ** (1 / TRAINING_HALF_LIFE_DAYS)
        sums[learnt] += products[gate - days_ahead[learnt], HOURS[learnt]]
        if gate >= gates - 1 - ERROR_DAYS:
            pooled = np.tensordot(nearness, sums, 1)
            coefficients = np.linalg.solve(pooled[..., :-1] + RIDGE * np.eye(width), pooled[..., -1:])
            corrections[gate] = (regressors[gate] * coefficients[..., 0]).sum(axis=1)
    return corrections


def _earlier(values: Floats, days: int) -> Floats:
    """Each row replaced by the one `days` before it."""
    return np.concatenate([np.full((days, *values.shape[1:]), np.nan), values])[: len(values)]
