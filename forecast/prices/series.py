"""The forecast of one market series, with its spread, from its values by wall clock."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from domain.forecasts import ERROR_DAYS, Parameter
from domain.timegrid import Floats
from forecast.days import AMPLE_DAYS, LEAST_ERROR_DAYS, Calendar, days_known, latest_errors
from forecast.prices.blend import BLEND, arima_with_regression, recent_mean
from forecast.prices.hourly import HourlyHistory, two_days
from forecast.prices.spread import spread
from forecast.statistics import fading_mean, known_mean

# The pattern within an hour moves with sunrise and sunset, so older days count less.
WITHIN_HOUR_HALF_LIFE_DAYS = 14.0
# The first forecasts know too little to show how good today's is: this many days, or this share of them if more.
WARM_UP_DAYS, WARM_UP_SHARE = 4, 0.125
# All but the autoregression forget within weeks, while their work grows with the square of the history.
LONGEST_HISTORY_DAYS = 168


@dataclass(frozen=True)
class SeriesForecast:
    """Over the delivery day and the next, in dispatch intervals by wall clock."""

    outcomes: Floats
    errors: Floats
    previous: Callable[[], Floats]
    """Gives the outcomes of the forecast made a day earlier, which starts a day earlier too."""
    model: str
    parameters: tuple[Parameter, ...] = ()


def forecast_series(
    values: Floats, calendar: Calendar, model: str, count: int, first: int = 0, *, autoregressive: bool = False
) -> SeriesForecast:
    """`count` equally likely outcomes, from days by dispatch intervals up to the day before delivery.

    Only the autoregression, if asked for, reads the days before `first`.
    """
    tariff = _repeated_day(values[first:])
    if tariff is not None:
        certain = np.tile(tariff, (count, 2))
        return SeriesForecast(certain, np.zeros((ERROR_DAYS, certain.shape[1])), lambda: certain, "repeated day")
    known = np.flatnonzero(~np.isnan(values).all(axis=1))
    first = max(known[-1] - LONGEST_HISTORY_DAYS, first)
    by_hour = values.reshape(len(values), 24, -1)
    whole = HourlyHistory(known_mean(by_hour, 2), calendar)
    values, history = values[first:], whole.since(first)
    longer = whole.since(min(known[0], first)) if autoregressive else None
    scale = history.scale
    hourly, fitted = arima_with_regression(history, longer) if model == BLEND else (recent_mean(history), ())
    points = _within_hours(scale.undo(hourly), by_hour[first:], history)
    # Errors grow where the scale is coarse: in wild weeks, and far from the centre. The root gave the best spreads.
    unit = np.sqrt(np.hypot(scale.width, points - scale.centre))
    errors = (scale.without_spikes(two_days(values)) - points) / unit
    warm_up_days = max(WARM_UP_DAYS, int(WARM_UP_SHARE * days_known(values)))
    errors[np.flatnonzero(~np.isnan(errors).all(axis=1))[:warm_up_days]] = np.nan
    if days_known(errors) < LEAST_ERROR_DAYS:
        # The history is too short to replay a forecast this far ahead, so any past day may come again.
        errors = (scale.at(-1).without_spikes(two_days(values)) - points[-1]) / unit[-1]

    def outcomes(gate: int) -> Floats:
        misses = unit[gate] * spread(errors[: gate + 1], history.days_ahead, count)
        return scale.at(gate).without_spikes(points[gate] + misses)

    return SeriesForecast(
        outcomes(len(values)), latest_errors(errors[:-1]), lambda: outcomes(len(values) - 1), model, fitted
    )


def _repeated_day(values: Floats) -> Floats | None:
    """The one daily pattern of a tariff or a constant, if the last four weeks show no other."""
    recent = values[~np.isnan(values).all(axis=1)][-AMPLE_DAYS:]
    highest, lowest = np.fmax.reduce(recent), np.fmin.reduce(recent)
    return highest if np.allclose(highest, lowest, rtol=1e-9, atol=1e-12) else None


def _within_hours(hourly: Floats, by_hour: Floats, history: HourlyHistory) -> Floats:
    """Hourly prices at dispatch resolution: each hour's recent pattern, tilted as the forecast rises or falls."""
    largest = history.scale.width[..., None]
    pattern = history.by_gate(by_hour - history.prices[..., None]).clip(-largest, largest)
    # A day from before the series became finer says nothing about the pattern.
    pattern[~(np.abs(pattern) > 1e-9).any(axis=(1, 2))] = np.nan
    slope = np.where(np.isnan(pattern), np.nan, np.gradient(history.recent, axis=1)[..., None])

    def usual(values: Floats) -> Floats:
        return np.nan_to_num(fading_mean(values, WITHIN_HOUR_HALF_LIFE_DAYS))

    tilt = usual(pattern * slope).sum(axis=1) / (usual(slope**2).sum(axis=1) + 1e-12)
    steeper = np.gradient(hourly, axis=1)[..., None] - history.ahead(usual(slope))
    return (hourly[..., None] + history.ahead(usual(pattern)) + tilt[:, None] * steeper).reshape(len(hourly), -1)
