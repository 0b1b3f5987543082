"""Joint draws of prices and fleet boundaries."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from domain.forecasts import ERROR_DAYS, FleetForecast, Forecast
from domain.market.series import ENERGY, IMBALANCE
from domain.scenarios import ScenarioSet
from domain.timegrid import Floats
from scenarios.repair import consistent_boundaries


def draw_scenarios(prices: Mapping[str, Forecast], fleet: FleetForecast, rng: np.random.Generator) -> ScenarioSet:
    """Equally likely scenarios that use each outcome of each forecast once, so sampling adds no noise to a mean.

    A draw is a random mix of past days' errors, the same mix for every series. It decides which outcome the draw
    takes at each point: a Gaussian copula with the errors' own correlation across hours and series.
    """
    count = len(next(iter([*prices.values(), *fleet.unknown.values()])).outcomes)
    mixes = _uncorrelated_normals(count, ERROR_DAYS, rng)
    series = {name: _arranged(forecast, mixes) for name, forecast in prices.items()}
    if IMBALANCE in series:
        series[IMBALANCE] += series[ENERGY]
    parts = {name: _arranged(forecast, mixes) for name, forecast in fleet.unknown.items()}
    boundaries = consistent_boundaries(fleet.known, parts, fleet.round_trip) if parts else None
    return ScenarioSet(fleet.known.grid, np.full(count, 1 / count), series, boundaries)


def _uncorrelated_normals(count: int, width: int, rng: np.random.Generator) -> Floats:
    """Normal draws with the chance correlations between their columns taken out."""
    normals = rng.standard_normal((count, width))
    left, _, right = np.linalg.svd(normals - normals.mean(axis=0), full_matrices=False)
    return left @ right


def _arranged(forecast: Forecast, mixes: Floats) -> Floats:
    """The forecast's outcomes, reordered at each point to rank as the mixed errors do."""
    if (forecast.outcomes[0] == forecast.outcomes[-1]).all():
        return forecast.outcomes.copy()
    scores = _normal_scores(forecast.errors)
    order = np.argsort(scores.T @ mixes.T)
    # Errors that never differ tie every draw, and how that sort breaks ties depends on the processor.
    order[~scores.any(axis=0)] = np.arange(len(mixes))
    paths = np.empty_like(forecast.outcomes, order="C")
    paths[order.T, np.arange(len(order))] = forecast.outcomes
    return paths


def _normal_scores(errors: Floats) -> Floats:
    """Errors by their rank among the days, so that one spike does not set the dependence. Unknown ones are zero."""
    missing = np.isnan(errors)
    ranks = pd.DataFrame(np.round(errors, 9)).rank().to_numpy()
    return np.asarray(ndtri(np.where(missing, 0.5, ranks / ((~missing).sum(axis=0) + 1))))
