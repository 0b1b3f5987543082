"""The forecast of one market series, with its spread, from its values by wall clock."""

from dataclasses import dataclass

import numpy as np

from domain.forecasts import ERROR_DAYS
from domain.timegrid import Floats
from forecast.blend import LEAST_FITTING_DAYS, arima_with_regression, recent_mean
from forecast.days import AMPLE_DAYS, LEAST_ERROR_DAYS, Calendar, days_known, fading_mean, known_mean, latest_errors
from forecast.hourly import HourlyHistory, two_days
from forecast.spread import spread

WITHIN_HOUR_HALF_LIFE_DAYS = 14.0
WARM_UP_DAYS = 4


@dataclass(frozen=True)
class SeriesForecast:
    """Over the delivery day and the next, in dispatch intervals by wall clock."""

    outcomes: Floats
    errors: Floats
    previous: Floats
    """The outcomes of the forecast made a day earlier, which starts a day earlier too."""
    model: str


def forecast_series(values: Floats, calendar: Calendar, count: int) -> SeriesForecast:
    """`count` equally likely outcomes, from days by dispatch intervals up to the day before delivery."""
    tariff = _repeated_day(values)
    if tariff is not None:
        certain = np.tile(tariff, (count, 2))
        return SeriesForecast(certain, np.zeros((ERROR_DAYS, certain.shape[1])), certain, "repeated day")
    by_hour = values.reshape(len(values), 24, -1)
    history = HourlyHistory(known_mean(by_hour, 2), calendar)
    scale, ample = history.scale, days_known(values) >= AMPLE_DAYS
    hourly = scale.undo(arima_with_regression(history) if ample else recent_mean(history))
    points = scale.apply(_within_hours(hourly, by_hour, history))
    errors = scale.apply(two_days(values)) - points
    errors[np.flatnonzero(~np.isnan(errors).all(axis=1))[: LEAST_FITTING_DAYS if ample else WARM_UP_DAYS]] = np.nan
    if days_known(errors) < LEAST_ERROR_DAYS:
        # The history is too short to replay a forecast this far ahead, so any past day may come again.
        errors = scale.at(-1).apply(two_days(values)) - points[-1]

    def outcomes(gate: int) -> Floats:
        return scale.at(gate).undo(points[gate] + spread(errors[: gate + 1], history.days_ahead, count))

    model = "ARIMA with regression" if ample else "recent mean"
    return SeriesForecast(outcomes(len(values)), latest_errors(errors[:-1]), outcomes(len(values) - 1), model)


def _repeated_day(values: Floats) -> Floats | None:
    """The one daily pattern of a tariff or a constant, if the last four weeks show no other."""
    recent = values[~np.isnan(values).all(axis=1)][-AMPLE_DAYS:]
    highest, lowest = np.fmax.reduce(recent), np.fmin.reduce(recent)
    return highest if np.allclose(highest, lowest, rtol=1e-9, atol=1e-12) else None


def _within_hours(hourly: Floats, by_hour: Floats, history: HourlyHistory) -> Floats:
    """Hourly prices at dispatch resolution: each hour's recent pattern, tilted as the forecast rises or falls."""
    pattern = history.by_gate(by_hour - history.prices[..., None])
    # A day from before the series became finer says nothing about the pattern.
    pattern[~(np.abs(pattern) > 1e-9).any(axis=(1, 2))] = np.nan
    slope = np.gradient(history.by_gate(history.prices), axis=1)[..., None]
    slope = np.where(np.isnan(pattern), np.nan, slope)

    def usual(values: Floats) -> Floats:
        return np.nan_to_num(fading_mean(values, WITHIN_HOUR_HALF_LIFE_DAYS))

    tilt = usual(pattern * slope).sum(axis=1) / (usual(slope**2).sum(axis=1) + 1e-12)
    steeper = np.gradient(hourly, axis=1)[..., None] - history.ahead(usual(slope))
    return (hourly[..., None] + history.ahead(usual(pattern)) + tilt[:, None] * steeper).reshape(len(hourly), -1)
