"""Outside forecasts of load, wind and solar as regressors. Tables are gates by the hours of their delivery day."""

from collections.abc import Mapping

import numpy as np

from domain.timegrid import Floats
from forecast.prices.hourly import USUAL_HALF_LIFE_DAYS
from forecast.statistics import fading_mean, known_mean

# An anomaly is measured from each hour's fading mean, in units of a slower mean of the anomalies' size.
SIZE_HALF_LIFE_DAYS = 180.0
# Anomalies end this many sizes out, so that a faulty value cannot throw a forecast.
LARGEST_ANOMALY = 5.0
# The share of the previous day's anomaly that the latest prices already show.
PRICED_IN = 0.6
# A series counts only if its t statistic is beyond this, which noise reaches one time in a hundred.
LEAST_T = 2.6


def days_before(values: Floats, days: int) -> Floats:
    """For each row, the one so many before it, or the first."""
    return values[(np.arange(len(values)) - days).clip(min=0)]


def anomalies(values: Floats) -> Floats:
    """How unusual each value was at its gate, in standard deviations. Zero where it is missing."""
    away = values - days_before(fading_mean(values, USUAL_HALF_LIFE_DAYS), 1)
    size = np.sqrt(fading_mean(known_mean(away**2, 1), SIZE_HALF_LIFE_DAYS))[:, None]
    return np.nan_to_num(away / (size + 1e-6)).clip(-LARGEST_ANOMALY, LARGEST_ANOMALY)


def relevance(unusual: Mapping[str, Floats], misses: Floats) -> dict[str, float]:
    """From 0 to 1, how much of a forecast's misses each series explains beyond the others.

    It is the root of their partial correlation, shrunk to zero where chance could account for it. A day's hours miss
    together, so the test counts days.
    """
    known = ~np.isnan(misses)
    news = {name: (values - PRICED_IN * days_before(values, 1)) * known for name, values in unusual.items()}
    weights = {}
    for name, own in news.items():
        others = np.column_stack([known.ravel(), *(each.ravel() for each in news.values() if each is not own)])
        pair = np.column_stack([own.ravel(), np.nan_to_num(misses).ravel()])
        series, missed = (pair - others @ np.linalg.lstsq(others, pair)[0]).T
        daily = (series * missed).reshape(misses.shape).sum(axis=1)
        chance = LEAST_T**2 * (daily @ daily) / (daily.sum() ** 2 + 1e-12)
        correlation = abs(daily.sum()) / (np.linalg.norm(series) * np.linalg.norm(missed) + 1e-12)
        weights[name] = float(np.sqrt(correlation * max(1 - chance, 0)))
    return weights
