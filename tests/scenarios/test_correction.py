from dataclasses import replace

import numpy as np
import pytest

from domain.fleet.boundaries import cohort_boundaries
from scenarios.quality import reduction_quality
from scenarios.reduction import REDUCTIONS, reduce_draws
from scenarios.repair import repaired
from tests.builders import grid_of, problem_of, random_sessions, settings_for
from tests.scenarios.physics import assert_possible

DRAWS, HOURS = 200, 12


def drawn(settings, seed=0):
    """Skewed prices, shares that are often zero, and the true boundaries of random fleets."""
    rng, grid = np.random.default_rng(seed), grid_of(HOURS)
    sessions = random_sessions(settings, rng, 40 * DRAWS, HOURS)
    fleet = cohort_boundaries(sessions, grid, rng.integers(0, DRAWS, len(sessions)), DRAWS)
    noise = rng.normal(size=(3, DRAWS, HOURS)) + rng.normal(size=(3, DRAWS, 1))
    series = {"energy": 30 + 9 * noise[0], "reserve_up": np.exp(noise[1] / 2), "activation_up": noise[2].clip(0, 1)}
    return problem_of(settings, grid, sessions, np.full(DRAWS, 1 / DRAWS), fleet, reserve_down=2, **series).scenarios


@pytest.mark.parametrize("v2g", ["false", "true"])
@pytest.mark.parametrize("reduction", REDUCTIONS)
def test_each_interval_keeps_the_mean_and_the_spread_and_stays_possible(reduction, v2g):
    settings = settings_for(f"scenarios.reduction={reduction}", f"fleet.v2g={v2g}")
    draws = drawn(settings)
    reduced = reduce_draws(draws, settings, np.random.default_rng(0))
    assert_possible(reduced.boundaries, settings.fleet.round_trip)
    for name, values in reduced.arrays().items():
        full, mean = draws.arrays()[name], reduced.probability @ values
        assert (np.abs(mean - full.mean(axis=0)) <= 0.1 * full.std(axis=0) + 1e-9).all(), name
        assert np.sqrt(reduced.probability @ (values - mean) ** 2) == pytest.approx(full.std(axis=0), rel=0.1), name
    for name, values in reduced.series.items():
        assert reduced.mean(name) == pytest.approx(draws.mean(name))
        assert draws.series[name].min() <= values.min() and values.max() <= draws.series[name].max()
    quality = reduction_quality(draws, reduced)
    assert quality["mean_error"] < 0.03 and 0.97 < quality["spread_kept"] < 1.03


@pytest.mark.parametrize("reduction", REDUCTIONS)
def test_a_setting_gives_the_reduction_as_published(reduction):
    settings = settings_for(f"scenarios.reduction={reduction}", "scenarios.corrected=false")
    draws = drawn(settings)
    published = REDUCTIONS[reduction](draws, 12, np.random.default_rng(1))
    np.testing.assert_equal(reduce_draws(draws, settings, np.random.default_rng(1)).arrays(), published.arrays())


def test_one_scenario_is_the_mean():
    settings = settings_for("scenarios.reduction=moments", "scenarios.count=1")
    draws = drawn(settings)
    for name, values in reduce_draws(draws, settings, np.random.default_rng(0)).arrays().items():
        assert values[0] == pytest.approx(draws.arrays()[name].mean(axis=0), abs=1e-6)


@pytest.mark.parametrize("v2g", ["false", "true"])
def test_a_repair_leaves_true_boundaries_alone_and_mends_any_others(v2g):
    settings, rng = settings_for(f"fleet.v2g={v2g}"), np.random.default_rng(0)
    fleet = drawn(settings).boundaries
    np.testing.assert_equal(repaired(fleet, settings.fleet.round_trip).arrays(), fleet.arrays())
    shaken = replace(fleet, **{name: each * rng.normal(1, 1, each.shape) for name, each in fleet.arrays().items()})
    assert_possible(repaired(shaken, settings.fleet.round_trip), settings.fleet.round_trip)
