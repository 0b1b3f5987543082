"""The forecast of one market series, with its spread, from its values by wall clock."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from domain.forecasts import ERROR_DAYS, outcome_levels
from domain.timegrid import Floats
from forecast.days import AMPLE_DAYS, LEAST_ERROR_DAYS, days_known, fading_mean, known_mean, latest_errors, recency
from forecast.hourly import LEAST_FITTING_DAYS, HourlyHistory, arima_with_regression, recent_mean, two_days

SPIKE_LIMIT = 3.0
WITHIN_HOUR_HALF_LIFE_DAYS = 10.0
ERROR_HALF_LIFE_DAYS = 14.0
WARM_UP_DAYS = 4
# The sizes are measured on the very errors that they standardise, which makes those look a little too tame.
WIDENING = 1.04


@dataclass(frozen=True)
class SeriesForecast:
    """Over the delivery day and the next, in dispatch intervals by wall clock."""

    outcomes: Floats
    errors: Floats
    previous: Floats
    """The outcomes of the forecast made a day earlier, which starts a day earlier too."""
    model: str


@dataclass(frozen=True)
class Scale:
    """asinh((price − centre) / width): linear for usual prices, logarithmic for spikes of either sign."""

    centre: float
    width: float
    limit: float
    """Scaled prices are cut off here, so that a rare spike moves neither the forecast nor its mean."""

    @classmethod
    def fitted(cls, values: Floats) -> Self:
        known = values[~np.isnan(values)]
        centre = float(np.median(known))
        distance = np.abs(known - centre)
        width = float(max(1.4826 * np.median(distance), np.quantile(distance, 0.9) / 10) or distance.max() or 1.0)
        return cls(centre, width, max(SPIKE_LIMIT, float(np.arcsinh(np.quantile(distance, 0.975) / width))))

    def apply(self, values: Floats) -> Floats:
        return np.clip(np.arcsinh((values - self.centre) / self.width), -self.limit, self.limit)

    def undo(self, scaled: Floats) -> Floats:
        return self.centre + self.width * np.sinh(np.clip(scaled, -self.limit, self.limit))


def forecast_series(values: Floats, day_kinds: Floats, count: int) -> SeriesForecast:
    """`count` equally likely outcomes, from days by dispatch intervals up to the day before delivery."""
    tariff = _repeated_day(values)
    if tariff is not None:
        certain = np.tile(tariff, (count, 2))
        return SeriesForecast(certain, np.zeros((ERROR_DAYS, certain.shape[1])), certain, "repeated day")
    scale = Scale.fitted(values)
    scaled = scale.apply(values)
    history = HourlyHistory(known_mean(scaled.reshape(len(scaled), 24, -1), 2), day_kinds)
    ample = days_known(values) >= AMPLE_DAYS
    points = _within_hours(arima_with_regression(history) if ample else recent_mean(history), scaled, history)
    errors = two_days(scaled) - points
    errors[np.flatnonzero(~np.isnan(errors).all(axis=1))[: LEAST_FITTING_DAYS if ample else WARM_UP_DAYS]] = np.nan
    if days_known(errors) < LEAST_ERROR_DAYS:
        # The history is too short to replay a forecast this far ahead, so any past day may come again.
        points[:-2] = points[-1]
        errors = two_days(scaled) - points
    # Far from the centre asinh squeezes errors. Undoing half of that, in logarithms, gave the truest intervals.
    squeeze = np.sqrt(np.cosh(points))
    today, yesterday = (_spread((errors * squeeze)[:known], count) for known in (-1, -3))
    return SeriesForecast(
        outcomes=scale.undo(points[-1] + today / squeeze[-1]),
        errors=latest_errors(errors[:-1]),
        previous=scale.undo(points[-2] + yesterday / squeeze[-2]),
        model="ARIMA with regression" if ample else "recent mean",
    )


def _repeated_day(values: Floats) -> Floats | None:
    """The one daily pattern of a tariff or a constant, if the last four weeks show no other."""
    recent = values[~np.isnan(values).all(axis=1)][-AMPLE_DAYS:]
    highest, lowest = np.fmax.reduce(recent), np.fmin.reduce(recent)
    return highest if np.allclose(highest, lowest, rtol=1e-9, atol=1e-12) else None


def _within_hours(hourly: Floats, scaled: Floats, history: HourlyHistory) -> Floats:
    """Hourly forecasts at dispatch resolution, with the pattern that each hour's intervals have shown lately."""
    parts = scaled.shape[1] // 24
    pattern = scaled.reshape(len(scaled), 24, parts) - history.values[..., None]
    # A day from before the series became finer says nothing about the pattern.
    pattern[~(np.abs(pattern) > 1e-9).any(axis=(1, 2))] = np.nan
    usual = [
        history.ahead(fading_mean(history.by_gate(pattern[..., part]), WITHIN_HOUR_HALF_LIFE_DAYS))
        for part in range(parts)
    ]
    return (hourly[..., None] + np.nan_to_num(np.stack(usual, axis=-1))).reshape(len(hourly), -1)


def _spread(errors: Floats, count: int) -> Floats:
    """Outcomes by intervals around a median of zero: one shape for all intervals, and a size for each."""
    errors = errors[~np.isnan(errors).all(axis=1)][-ERROR_DAYS:]
    if not np.nan_to_num(errors).any():
        return np.zeros((count, errors.shape[1]))
    weights = np.broadcast_to(recency(len(errors), ERROR_HALF_LIFE_DAYS), errors.shape)
    sizes = np.abs(errors)
    size = known_mean(np.minimum(sizes, 5 * np.nanmean(sizes)), 0, weights)
    parts = errors.shape[1] // 48
    by_hour = np.nan_to_num(known_mean(size.reshape(48, parts), 1), nan=float(np.nanmean(size)))
    size = np.repeat(gaussian_filter1d(by_hour, 1.0, mode="nearest"), parts) + 1e-12
    known = ~np.isnan(errors)
    shape = np.quantile((errors / size)[known], outcome_levels(count), weights=weights[known], method="inverted_cdf")
    return WIDENING * np.outer(shape - np.median(shape), size)
