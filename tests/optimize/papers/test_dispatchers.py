from dataclasses import replace

import numpy as np
import pytest

from domain.fleet.boundaries import fleet_boundaries
from domain.fleet.sessions import Sessions
from optimize.dispatch.live import next_set_points
from optimize.model.guidance import rolling_guidance
from optimize.papers.shared.rolling import Expectations
from optimize.settlement.simulation import settle
from tests.builders import actuals_of, at, connected_of, grid_of, plan_of, problem_of, sessions_of, settings_for
from tests.optimize.papers.cases import ANY_VOLUME, HOURLY, planned, random_problem, with_days

METHODS = ("capacity-ratio", "smpc")


def first_set_point_kw(settings, problem, plan, vehicles, **cleared):
    """With the guidance that the strategy would have sent."""
    guidance = rolling_guidance(problem, problem.fleet.expected(), plan.bids)
    cleared = {name: np.array(values, float) for name, values in cleared.items()}
    plan, charged_kwh = replace(plan, guidance=guidance), np.zeros(len(vehicles))
    frame = next_set_points("smpc", settings, plan.grid, plan, cleared, at(0), connected_of(vehicles, charged_kwh))
    return frame["set_point_kw"].sum()


def hourly(method, *overrides):
    return settings_for(*HOURLY, *ANY_VOLUME, f"dispatch.method={method}", *overrides)


@pytest.mark.parametrize(
    ("scenarios", "calls", "expected_kw"), [(2, [1, 1], 1), (2, [0, 1], 5), (1, [0, 1], 3), (0, [1, 1], 5)]
)
def test_capacity_ratio_prepares_for_calls_as_solved_by_hand(scenarios, calls, expected_kw):
    """A call will bring 4 of the 10 kWh. A surplus sells for 15 now or 10 later, and a lack later costs 30."""
    settings = hourly("capacity-ratio", f"capacity_ratio.call_scenarios={scenarios}")
    grid, vehicle = grid_of(2), sessions_of(settings, (0, 2, 10, 10))
    problem = problem_of(settings, grid, vehicle, [0.5, 0.5], energy=25, activation_down=np.array(calls)[:, None])
    plan = plan_of(grid, [5, 5], (1, "reserve_down", 4, 0))
    found = first_set_point_kw(settings, problem, plan, vehicle, energy=[30, 20], reserve_down=[1, 1])
    assert found == pytest.approx(expected_kw, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("prices", [[500, 10], [10, 500], [-200, 40], [0, 0], [np.nan, np.nan]])
def test_no_price_draws_dispatch_away_from_the_purchase(method, prices):
    settings = hourly(method)
    grid, vehicle = grid_of(2), sessions_of(settings, (0, 2, 10, 10))
    problem = problem_of(settings, grid, vehicle, energy=25)
    assert first_set_point_kw(settings, problem, plan_of(grid, [4, 6]), vehicle, energy=prices) == pytest.approx(4)


@pytest.mark.parametrize("method", METHODS)
def test_energy_bought_for_later_arrivals_is_left_to_them(method):
    """The vehicle needs 3 kWh more than was bought for it, and takes them while they are cheap."""
    settings = hourly(method)
    grid, sessions = grid_of(2), sessions_of(settings, (0, 2, 8, 10), (1, 2, 6, 10))
    problem = problem_of(settings, grid, sessions, energy=25)
    found = first_set_point_kw(settings, problem, plan_of(grid, [5, 6]), sessions[:1], energy=[20, 40])
    assert found == pytest.approx(8)


@pytest.mark.parametrize(("deterministic", "expected_kw"), [(True, 0), (False, 4 * 1.62)])
def test_the_first_step_of_smpc_serves_all_scenarios(deterministic, expected_kw):
    """10 ± 4 kW arrive to set the baseline for 5 kW of reserve; the vehicle here can make up for a lack only now.

    Upward reserve in the third hour is the mean power of the first two. The 10% scenario is worth insuring, at 25
    per MWh of deviation against a fine of 500 per MW; the 1% scenario is not.
    """
    rules = ("market.baseline_minutes=120", "market.penalty_floor=500", f"smpc.deterministic={deterministic}")
    settings, grid = hourly("smpc", *rules), grid_of(4)
    days = [sessions_of(settings, (0, 0.01, 0, 1), (1, 2, kw, kw)) for kw in (6, 14)]
    problem = with_days(problem_of(settings, grid, days[0], [0.5, 0.5], energy=25), days)
    plan = plan_of(grid, [0, 10, 0, 0], (2, "reserve_up", 5, 0))
    leaving_soon = sessions_of(settings, (0, 1, 0, 20), battery_kwh=60.0, arrival_kwh=10.0, required_kwh=10.0)
    found = first_set_point_kw(settings, problem, plan, leaving_soon, energy=[25] * 4, reserve_up=[1] * 4)
    assert found == pytest.approx(expected_kw, abs=0.05)


def settled(method, sessions=None, strategy="smpc", **changed):
    settings = settings_for(*ANY_VOLUME, f"dispatch.method={method}", "fleet.v2g=true", market="gb")
    problem = random_problem(settings, 3, 12)
    series = {name: values[0, : len(problem.grid)] for name, values in problem.scenarios.series.items()} | changed
    actuals = actuals_of(problem.grid, sessions(problem) if sessions else problem.fleet.sample(), **series)
    return settle(strategy, settings, problem.grid, planned(strategy, problem), actuals, None)


@pytest.mark.parametrize("method", METHODS)
def test_set_points_do_not_depend_on_the_future_and_serve_the_drivers(method):
    def other_afternoon(problem):
        real, other = problem.fleet.sample(0), problem.fleet.sample(1)
        return Sessions.concatenate([real[real.plug_in < at(2)], other[other.plug_in > at(2)]])

    one, other = settled(method, activation_up=0), settled(method, other_afternoon, activation_up=np.repeat([0, 1], 4))
    assert one.intervals["set_point_kw"][:4].to_numpy() == pytest.approx(other.intervals["set_point_kw"][:4].to_numpy())
    assert not np.allclose(one.intervals["set_point_kw"], other.intervals["set_point_kw"])
    assert one.figures["intervals_left_to_follow"] == 0
    assert one.totals["unmet_kwh"] + other.totals["unmet_kwh"] < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_a_plan_that_foresees_nothing_is_left_to_follow(method):
    def outcome(method):
        settings, grid = hourly(method), grid_of(2)
        actuals = actuals_of(grid, sessions_of(settings, (0, 2, 10, 10)), energy=20)
        return settle("sdir", settings, grid, plan_of(grid, [4, 6]), actuals, None)

    assert outcome(method).intervals.equals(outcome("follow").intervals)
    assert outcome(method).figures["intervals_left_to_follow"] == 2


def test_one_battery_looks_cheaper_than_the_vehicles():
    """It fills the vehicle that stays only for the dear hour from the other one, which then charges again at 20."""
    settings, grid, prices = hourly("smpc"), grid_of(4), [10, 100, 20, 30]
    sessions = sessions_of(settings, (0, 4, 10, 10), (1, 2, 10, 10))
    plan = planned("smpc", problem_of(settings, grid, sessions, energy=prices))
    settlement = settle("smpc", settings, grid, plan, actuals_of(grid, sessions, energy=prices), None)
    assert settlement.totals["total_cost"] == pytest.approx(0.1 + 1.0)
    assert settlement.figures["aggregate_total_cost"] == pytest.approx(0.1 + 0.2)


def test_expected_arrivals_survive_the_guidance():
    settings, grid = hourly("smpc", "fleet.v2g=true"), grid_of(12)
    sessions = sessions_of(settings, (-1, 5, 9, 7), (1, 2, 3, 7), (1, 9, 20, 11), (1, 9, 20, 11), (3, 20, 30, 4))
    guidance = rolling_guidance(problem_of(settings, grid, sessions, energy=1), sessions, [])
    arrivals = Expectations.of(replace(plan_of(grid, 0), guidance=guidance), sessions.round_trip).arrivals
    for name, values in fleet_boundaries(sessions[1:], grid).arrays().items():
        assert getattr(fleet_boundaries(arrivals, grid), name) == pytest.approx(values, abs=1e-5)
