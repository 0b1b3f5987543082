from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans

from domain.fleet.boundaries import Boundaries
from domain.scenarios import ScenarioSet
from domain.timegrid import HOUR, TimeGrid
from scenarios.clustering import clusters
from scenarios.quality import reduction_quality
from scenarios.reduction import REDUCTIONS, k_means, match_moments

START = pd.Timestamp("2024-01-01T00:00Z")


def scenario_set(energy, probability=None, **series):
    energy = np.asarray(energy, float)
    probability = np.ones(len(energy)) if probability is None else np.asarray(probability)
    grid = TimeGrid(START, START + energy.shape[1] * HOUR, 60)
    return ScenarioSet(grid, probability / probability.sum(), {"energy": energy, **series})


@given(seed=st.integers(0, 1000), size=st.integers(1, 25), count=st.integers(1, 8), name=st.sampled_from([*REDUCTIONS]))
def test_reduced_probabilities_sum_to_one(seed, size, count, name):
    """Also with repeated and impossible scenarios and a constant series."""
    rng = np.random.default_rng(seed)
    probability = np.append(1.0, rng.integers(0, 4, size - 1))
    full = scenario_set(rng.integers(0, 2, (size, 2)), probability, reserve_up=np.full((size, 2), 0.1))
    reduced = REDUCTIONS[name](full, count, rng)
    assert len(reduced) <= count
    assert reduced.probability.sum() == pytest.approx(1)
    assert (reduced.probability > 0).all()
    assert np.isfinite(list(reduction_quality(full, reduced).values())).all()
    if name == "k-means":
        assert reduced.mean("energy") == pytest.approx(full.mean("energy"))


def test_k_means_by_hand():
    reduced = k_means(scenario_set([[0], [4], [100], [110]], [0.3, 0.1, 0.3, 0.3]), 2, np.random.default_rng(0))
    order = np.argsort(reduced.probability)
    assert reduced.probability[order] == pytest.approx([0.4, 0.6])
    assert reduced.series["energy"][order, 0] == pytest.approx([1, 105])


def test_k_means_sees_prices_and_the_fleet_whatever_their_units():
    rng = np.random.default_rng(0)
    full = scenario_set(rng.choice([1.0, 2.0], (80, 1)) + rng.normal(0, 0.01, (80, 3)))
    power = rng.choice([4e5, 5e5], (80, 1)) + rng.normal(0, 5e3, (80, 3))
    nothing = np.zeros((80, 4))
    fleet = Boundaries(full.grid, power, 0 * power, power, 0 * power, nothing, nothing)
    reduced = k_means(replace(full, boundaries=fleet), 4, rng)
    corners = zip(
        reduced.series["energy"][:, 0].round(), (reduced.boundaries.power_kw[:, 0] / 1e5).round(), strict=True
    )
    assert set(corners) == {(1, 4), (1, 5), (2, 4), (2, 5)}


@pytest.mark.parametrize("seed", range(3))
def test_the_matched_subset_is_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    full = scenario_set(rng.lognormal(size=(10, 3)), rng.uniform(1, 3, 10))
    centred = full.series["energy"] - full.mean("energy")
    variance = full.probability @ centred**2

    def error(subset):
        values = subset.series["energy"] - full.mean("energy")
        spread_error = (subset.probability @ values**2 - variance) / (2 * np.sqrt(variance))
        return ((subset.probability @ values) ** 2 + spread_error**2).sum()

    best = min(error(full.subset(list(rows))) for rows in combinations(range(10), 4))
    assert error(match_moments(full, 4, rng)) == pytest.approx(best)


def test_quality_by_hand():
    full = scenario_set([[-2], [2]])
    perfect = {"mean_error": 0, "spread_kept": 1, "low_tail_error": 0, "high_tail_error": 0}
    assert reduction_quality(full, full) == perfect
    shifted = {"mean_error": 0.5, "spread_kept": 0.5, "low_tail_error": 1, "high_tail_error": 0}
    assert reduction_quality(full, scenario_set([[0], [2]])) == pytest.approx(shifted)


@pytest.mark.parametrize("seed", range(5))
def test_the_clusters_are_those_of_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(150, 30)).cumsum(axis=1), rng.uniform(0.5, 2, 150)
    expected = KMeans(8, n_init=4, tol=0, random_state=seed).fit_predict(points, sample_weight=weights)
    np.testing.assert_array_equal(clusters(points, weights, 8, 4, seed), expected)
