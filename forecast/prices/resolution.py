"""Prices within the hour, for a series that is finer than the hourly models."""

import numpy as np

from domain.timegrid import Floats
from forecast.prices.hourly import HourlyHistory
from forecast.statistics import fading_mean, known_mean

# The pattern within an hour moves with sunrise and sunset, so older days count less.
HALF_LIFE_DAYS = 14.0


def within_hours(hourly: Floats, by_hour: Floats, history: HourlyHistory) -> Floats:
    """Hourly prices at dispatch resolution: each hour's recent pattern, tilted as the forecast rises or falls."""
    largest = history.scale.width[..., None]
    pattern = history.by_gate(by_hour - history.prices[..., None]).clip(-largest, largest)
    # A day from before the series became finer says nothing about the pattern.
    pattern[~(np.abs(pattern) > 1e-9).any(axis=(1, 2))] = np.nan
    slope = np.where(np.isnan(pattern), np.nan, np.gradient(history.recent, axis=1)[..., None])

    def usual(values: Floats) -> Floats:
        return np.nan_to_num(fading_mean(values, HALF_LIFE_DAYS))

    tilt = usual(pattern * slope).sum(axis=1) / (usual(slope**2).sum(axis=1) + 1e-12)
    steeper = np.gradient(hourly, axis=1)[..., None] - history.ahead(usual(slope))
    return (hourly[..., None] + history.ahead(usual(pattern)) + tilt[:, None] * steeper).reshape(len(hourly), -1)


def detail_within_hours(values: Floats) -> Floats:
    """Each value less its hour's mean, for gates by the intervals of two days."""
    by_hour = values.reshape(len(values), 48, -1)
    return (by_hour - known_mean(by_hour, 2)[..., None]).reshape(values.shape)


def with_pattern_of(own: Floats, given: Floats) -> Floats:
    """At the gates where a given forecast is hourly, it takes our own pattern within the hour."""
    hourly = ~(np.abs(detail_within_hours(given)) > 1e-9).any(axis=1, keepdims=True)
    return np.asarray(given + hourly * detail_within_hours(own))


def as_if_always_fine(errors: Floats, by_hour: Floats) -> Floats:
    """The days before a series became finer borrow, in turn, the errors within the hour of the days since."""
    fine = (np.fmax.reduce(by_hour, axis=2) - np.fmin.reduce(by_hour, axis=2) > 1e-9).any(axis=1)
    first = int(fine.argmax())
    if not first:
        return errors
    within, mended = np.nan_to_num(detail_within_hours(errors)), errors.copy()
    donors = within[np.flatnonzero(fine), : errors.shape[1] // 2]
    for day, half in enumerate(np.hsplit(mended, 2)):
        half[: first - day] += donors[np.arange(day, first) % len(donors)]
    return mended
