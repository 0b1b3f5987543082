import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from domain.fleet.boundaries import fleet_boundaries
from domain.forecasts import ERROR_DAYS, FleetForecast, Forecast, boundary_parts, outcome_levels
from scenarios.repair import consistent_boundaries
from scenarios.sampling import draw_scenarios
from tests.forecast.histories import WEDNESDAY, history_of, settings_for
from tests.scenarios.physics import assert_possible

SETTINGS = settings_for("ercot", "fleet.v2g=true")
GRID = SETTINGS.market.day_grid(WEDNESDAY, 60)
SESSIONS = history_of(SETTINGS).sessions
NOBODY = fleet_boundaries(SESSIONS[:0], GRID)
PARTS = boundary_parts(fleet_boundaries(SESSIONS, GRID))


def normal(mean, errors):
    return Forecast(mean + stats.norm.ppf(outcome_levels(400))[:, None] * np.ones(errors.shape[1]), errors)


def test_draws_keep_each_marginal_and_the_dependence_across_hours_and_series():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(ERROR_DAYS, 24)).cumsum(axis=1)
    with_gaps = np.where(np.arange(ERROR_DAYS)[:, None] < 3, np.nan, -errors)
    prices = {"energy": normal(50, errors), "reserve_up": normal(9, with_gaps), "imbalance": normal(2, errors)}
    certain = {
        name: Forecast(np.tile(part, (400, 1)), np.zeros((ERROR_DAYS, len(part)))) for name, part in PARTS.items()
    }
    fleet = FleetForecast(NOBODY, certain | {"power_kw": normal(500, errors)}, SESSIONS.round_trip)
    draws = draw_scenarios(prices, fleet, rng)
    energy = draws.series["energy"]
    np.testing.assert_array_equal(np.sort(energy, axis=0), prices["energy"].outcomes)
    assert np.corrcoef(energy.T) == pytest.approx(np.corrcoef(errors.T), abs=0.12)
    assert np.corrcoef(energy[:, 5], draws.series["reserve_up"][:, 5])[0, 1] < -0.9
    assert np.corrcoef(energy[:, 5], draws.boundaries.power_kw[:, 5])[0, 1] > 0.99
    assert draws.mean("imbalance") == pytest.approx(52)


def test_a_real_fleet_needs_no_repair():
    repaired = consistent_boundaries(NOBODY, {name: part[None] for name, part in PARTS.items()}, SESSIONS.round_trip)
    for name, values in fleet_boundaries(SESSIONS, GRID).arrays().items():
        assert repaired.arrays()[name][0] == pytest.approx(values, abs=1e-5)


@given(seed=st.integers(0, 1000), discharges=st.booleans())
def test_any_drawn_parts_become_possible_and_no_more_flexible(seed, discharges):
    rng = np.random.default_rng(seed)
    parts = {name: np.maximum(part + rng.normal(0, 100, (5, len(part))), 0) for name, part in PARTS.items()}
    parts["discharge_kw"] *= discharges
    repaired = consistent_boundaries(NOBODY, parts, 0.81)
    assert_possible(repaired, 0.81)
    assert discharges or repaired.lower_kwh.min() > -1e-9
    for name, values in boundary_parts(repaired).items():
        assert (values <= parts[name] + 1e-6).all()


def test_calm_and_wild_days_stay_apart_although_their_errors_are_uncorrelated():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(ERROR_DAYS, 24)) * np.where(np.arange(ERROR_DAYS) % 2, 1.0, 0.05)[:, None]
    certain = {
        name: Forecast(np.tile(part, (400, 1)), np.zeros((ERROR_DAYS, len(part)))) for name, part in PARTS.items()
    }
    draws = draw_scenarios({"energy": normal(0, errors)}, FleetForecast(NOBODY, certain, SESSIONS.round_trip), rng)
    # With independent hours, the two quartiles would be 0.88 and 1.07.
    calm, wild = np.quantile(draws.series["energy"].std(axis=1), [0.25, 0.75])
    assert calm < 0.6
    assert wild > 1.15


def test_simulated_paths_are_drawn_whole_and_meet_the_dear_days_of_other_series():
    rng = np.random.default_rng(0)
    errors, paths = (rng.normal(size=(count, 24)).cumsum(axis=1) for count in (ERROR_DAYS, 400))
    prices = {"energy": Forecast(paths, errors, simulated=True), "reserve_up": normal(9, errors)}
    drawn = draw_scenarios(prices, FleetForecast(NOBODY, {}, 1.0), rng).series
    assert sorted(map(tuple, drawn["energy"])) == sorted(map(tuple, paths))
    assert np.corrcoef(drawn["energy"].mean(axis=1), drawn["reserve_up"].mean(axis=1))[0, 1] > 0.9
