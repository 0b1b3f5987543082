"""Fewer scenarios that stand for many."""

import numpy as np

from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.timegrid import Floats, Ints
from scenarios.clustering import clusters
from scenarios.correction import corrected
from scenarios.features import features

# Both searches end in a local optimum, so each keeps the best of several random starts.
K_MEANS_STARTS, SWAP_STARTS = 4, 16


def k_means(scenarios: ScenarioSet, count: int, rng: np.random.Generator) -> ScenarioSet:
    """At most `count` cluster means, each with its members' probability (Wang 2022, §2.2). The mean is kept exactly."""
    scenarios = _possible(scenarios)
    if count >= len(scenarios):
        return scenarios
    points = features(scenarios)
    distinct = len({point.tobytes() for point in points.round(9) + 0.0})
    if min(count, distinct) == 1:
        return scenarios.expected()
    cluster = clusters(points, scenarios.probability, min(count, distinct), K_MEANS_STARTS, int(rng.integers(2**31)))
    members = (cluster == np.unique(cluster)[:, None]) * scenarios.probability
    probability = members.sum(axis=1)
    return scenarios.mixed(members / probability[:, None], probability / probability.sum())


def match_moments(scenarios: ScenarioSet, count: int, rng: np.random.Generator) -> ScenarioSet:
    """The `count` scenarios that best keep every interval's mean and variance (Romero 2021, §5).

    They keep their own probabilities, rescaled. The search swaps one scenario at a time, from several starts.
    """
    scenarios = _possible(scenarios)
    if count >= len(scenarios):
        return scenarios
    points, probability = features(scenarios), scenarios.probability
    variance = probability @ points**2
    # To first order, this is a scenario's pull on the standard deviation, in the same unit as its pull on the mean.
    spread = (points**2 - variance) / (2 * np.sqrt(variance) + 1e-12)
    pulls = np.hstack([points, spread]) * probability[:, None]
    overlap = pulls @ pulls.T
    searches = [
        _swap_until_best(overlap, probability, rng.choice(len(scenarios), count, replace=False))
        for _ in range(SWAP_STARTS)
    ]
    return scenarios.subset(np.sort(min(searches, key=lambda search: search[0])[1]))


REDUCTIONS = {"k-means": k_means, "moments": match_moments}


def reduce_draws(draws: ScenarioSet, settings: Settings, rng: np.random.Generator) -> ScenarioSet:
    """The scenarios that the settings ask for."""
    options, draws = settings.scenarios, _possible(draws)
    reduced = REDUCTIONS[options.reduction](draws, options.count, rng)
    if not options.corrected or len(reduced) == len(draws):
        return reduced
    return corrected(reduced, draws, settings.fleet.round_trip)


def _possible(scenarios: ScenarioSet) -> ScenarioSet:
    return scenarios if scenarios.probability.all() else scenarios.subset(scenarios.probability > 0)


def _swap_until_best(overlap: Floats, probability: Floats, chosen: Ints) -> tuple[float, Ints]:
    """Make the best swap until none lowers the error, |sum of the chosen pulls|² / (their probability)²."""
    own = overlap.diagonal()
    while True:
        with_chosen = overlap[chosen].sum(axis=0)
        square, mass = with_chosen[chosen].sum(), probability[chosen].sum()
        squares = square + (own - 2 * with_chosen)[chosen, None] + (own + 2 * with_chosen) - 2 * overlap[chosen]
        errors = squares / (mass - probability[chosen, None] + probability) ** 2
        errors[:, chosen] = np.inf
        leaving, entering = np.unravel_index(errors.argmin(), errors.shape)
        if errors[leaving, entering] >= square / mass**2 - 1e-12:
            return float(square / mass**2), chosen
        chosen[leaving] = entering
