"""Joint draws of prices and fleet boundaries."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from domain.forecasts import ERROR_DAYS, FleetForecast, Forecast
from domain.market.series import ENERGY, IMBALANCE
from domain.scenarios import ScenarioSet
from domain.timegrid import Floats, Ints
from scenarios.repair import consistent_boundaries

# The share of a draw's variance that is a mix of all days. Without it, draws of the same day would be one path.
MIXED_SHARE = 0.1


def draw_scenarios(prices: Mapping[str, Forecast], fleet: FleetForecast, rng: np.random.Generator) -> ScenarioSet:
    """Equally likely scenarios that use each outcome of each forecast once, so sampling adds no noise to a mean.

    A draw follows the errors of one past day, the same for every series, and they decide which outcome it takes at
    each point. That is the errors' empirical copula, in which some days are calm throughout and others wild.
    """
    count = len(next(iter([*prices.values(), *fleet.unknown.values()])).outcomes)
    mixes = _uncorrelated_normals(count, ERROR_DAYS, rng), rng.permutation(count)
    series = {name: _arranged(forecast, *mixes) for name, forecast in prices.items()}
    if IMBALANCE in series:
        series[IMBALANCE] += series[ENERGY]
    parts = {name: _arranged(forecast, *mixes) for name, forecast in fleet.unknown.items()}
    boundaries = consistent_boundaries(fleet.known, parts, fleet.round_trip) if parts else None
    return ScenarioSet(fleet.known.grid, np.full(count, 1 / count), series, boundaries)


def _uncorrelated_normals(count: int, width: int, rng: np.random.Generator) -> Floats:
    """Normal draws with the chance correlations between their columns taken out."""
    normals = rng.standard_normal((count, width))
    left, _, right = np.linalg.svd(normals - normals.mean(axis=0), full_matrices=False)
    return left @ right * np.sqrt(count)


def _arranged(forecast: Forecast, mixes: Floats, turns: Ints) -> Floats:
    """The forecast's outcomes, reordered at each point to rank as the draws' errors do.

    The draws take the days in turn, newest first, and every other round mirrors them. Where its day has no error, a
    draw is all mix: a Gaussian copula with the errors' correlation. Simulated paths stay whole, and only their means
    take that rank, so that a dear day of one series still meets that of another.
    """
    if (forecast.outcomes == forecast.outcomes[0]).all():
        return forecast.outcomes.copy()
    scores = _normal_scores(forecast.errors)
    rounds, age = np.divmod(turns, ERROR_DAYS)
    known = ~np.isnan(forecast.errors)
    mixed = mixes @ scores / np.sqrt(known.sum(axis=0).clip(min=1))
    own = np.sqrt(1 - MIXED_SHARE) * scores[-1 - age] * (-1.0) ** rounds[:, None] + np.sqrt(MIXED_SHARE) * mixed
    order = np.argsort(np.where(known[-1 - age], own, mixed).T)
    # Errors that never differ tie every draw, and how that sort breaks ties depends on the processor.
    order[~scores.any(axis=0)] = np.arange(len(mixes))
    paths = np.empty_like(forecast.outcomes, order="C")
    if forecast.simulated:
        ranks = np.argsort(order).sum(axis=0)
        paths[np.argsort(ranks, kind="stable")] = forecast.outcomes[
            forecast.outcomes.mean(axis=1).argsort(kind="stable")
        ]
    else:
        paths[order.T, np.arange(len(order))] = forecast.outcomes
    return paths


def _normal_scores(errors: Floats) -> Floats:
    """Errors by their rank among the days, so that one spike does not set the dependence. Unknown ones are zero."""
    missing = np.isnan(errors)
    ranks = pd.DataFrame(np.round(errors, 9)).rank().to_numpy()
    return np.asarray(ndtri(np.where(missing, 0.5, ranks / ((~missing).sum(axis=0) + 1))))
