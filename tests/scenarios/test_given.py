import numpy as np
import pytest

from domain.fleet.boundaries import Boundaries
from domain.scenarios import GivenScenarios, ScenarioSet
from scenarios.given import with_given
from tests.builders import grid_of
from tests.scenarios.physics import assert_possible

COUNT, HORIZON = 20, grid_of(30)
SIZE = np.arange(1.0, COUNT + 1)[:, None]
"""Draw number n has n kW plugged in, and an energy price of n."""
POWER, UPPER = SIZE * np.ones(30), SIZE * (10 + np.arange(31) / 2)
DRAWS = ScenarioSet(
    HORIZON,
    np.full(COUNT, 1 / COUNT),
    {"energy": POWER, "imbalance": 3 * POWER},
    Boundaries(HORIZON, POWER, 0 * POWER, POWER, 0 * POWER, UPPER, UPPER - 4 * SIZE),
)


def combined(grid, probability, **arrays):
    arrays = {name: np.array(values, float) for name, values in arrays.items()}
    return with_given(DRAWS, GivenScenarios("mine.csv", grid, np.array(probability), arrays), 0.81)


def test_three_prices_keep_their_probabilities_and_every_draw_of_the_fleet():
    probability = [0.001, 1 / 3, 0.999 - 1 / 3]
    draws, mended = combined(grid_of(24), probability, energy=np.repeat([[900], [50], [70]], 24, axis=1))
    price, size = draws.series["energy"], draws.boundaries.power_kw[:, 0]
    assert [draws.probability @ (price[:, 0] == each) for each in (900, 50, 70)] == pytest.approx(probability)
    assert np.bincount(size.astype(int), draws.probability)[1:] == pytest.approx(DRAWS.probability)
    assert (price[:, 24:] == size[:, None]).all() and not mended
    assert draws.series["imbalance"] - price == pytest.approx(2 * draws.boundaries.power_kw)
    assert price[draws.equally_likely(), 0].mean() == pytest.approx(draws.mean("energy")[0], rel=0.002)


def test_a_file_that_holds_everything_is_the_draws():
    draws, _ = combined(HORIZON, [0.25, 0, 0.75], **DRAWS.subset([4, 5, 6]).arrays())
    assert draws.probability.tolist() == [0.25, 0.75]
    np.testing.assert_equal(draws.arrays(), DRAWS.subset([4, 6]).arrays())


def test_other_intervals_an_earlier_start_and_a_series_without_a_forecast():
    draws, _ = combined(grid_of(25, 30, start=-1), [1], reserve_up=[np.arange(50)])
    hourly = 2.5 + 2 * np.arange(24)
    assert draws.mean("reserve_up") == pytest.approx([*hourly, *hourly[:6]])


@pytest.mark.parametrize("starts", [True, False])
def test_energy_boundaries_go_on_by_the_drawn_steps(starts):
    upper = UPPER[:, :25:2] + 100
    upper[:, 0] = upper[:, 0] if starts else np.nan
    draws, mended = combined(grid_of(24, 120), DRAWS.probability, upper_kwh=upper)
    assert draws.boundaries.upper_kwh == pytest.approx(UPPER + 100) and not mended
    assert draws.boundaries.lower_kwh == pytest.approx(DRAWS.boundaries.lower_kwh + 100)


def test_boundaries_that_no_fleet_could_follow_are_narrowed():
    draws, mended = combined(HORIZON, DRAWS.probability, upper_kwh=5 * UPPER)
    assert mended
    assert_possible(draws.boundaries, 0.81)
