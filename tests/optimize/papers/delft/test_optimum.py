"""The model against the papers' two forms, brute force and hand calculations."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.delft_milp import form_2018, form_2021
from domain.market.bids import offered_mw
from domain.plan import SolverStatus
from optimize.papers.delft import exact
from optimize.papers.delft.auction_bound import auction_bound, can_bound
from optimize.papers.delft.fleet_program import FleetProgram
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.model import build_model
from optimize.papers.delft.relaxation import relax
from optimize.papers.delft.rounding import dive, free_choice, round_modes
from optimize.papers.delft.solution import gap_scale
from optimize.solver.solver import Solver
from optimize.strategies import make_plan
from tests.builders import grid_of, problem_of, sessions_of, settings_for
from tests.optimize.papers.cases import EXACT
from tests.optimize.papers.delft.cases import METHODS, market_problem, paper_problem

MINIMUM, V2G, TRADE = "market.min_bid_mw=0.008", "fleet.v2g=true", "sdir.imbalance_trade=true"


def optimum(model, problem):
    outcome = Solver(model, problem.settings.solver).solve()
    assert outcome.status is SolverStatus.OPTIMAL
    return outcome.objective


@pytest.mark.parametrize(
    ("seed", "overrides"),
    [
        (0, ()),
        (1, (MINIMUM,)),
        (2, (V2G,)),
        (3, (V2G, MINIMUM)),
        (4, (TRADE, MINIMUM)),
        (5, (TRADE, V2G)),
        (6, ("sdir.linear_taper=true",)),
        (7, ("market.unmet_per_mwh=unset", MINIMUM)),
    ],
)
def test_both_papers_forms_and_ours_reach_one_optimum(seed, overrides):
    problem = paper_problem(seed, *overrides)
    plan = make_plan("sdir", problem)
    assert plan.status is SolverStatus.OPTIMAL
    assert any(bid.product != "energy" for bid in plan.bids)
    assert plan.expected_cost == pytest.approx(optimum(form_2021(problem), problem), abs=1e-5)
    assert plan.expected_cost == pytest.approx(optimum(form_2018(problem), problem), abs=1e-5)


def brute_force(problem, intervals):
    """One vehicle: a linear program for every mode and every pair of prices, or no bid, in every interval."""
    series, weight, car = problem.scenarios.series, problem.scenarios.probability, problem.fleet.known
    v2g, power, minimum = problem.settings.fleet.v2g, car.power_kw[0], problem.rules.min_bid_mw * 1000
    choices = [
        product([1, -1][: 1 + v2g], *([np.inf, *set(series[name][:, t])] for name in ("reserve_up", "reserve_down")))
        for t in range(intervals)
    ]
    best, scenarios = np.inf, len(weight)
    for choice in product(*choices):
        # Columns: net power, upward and downward reserve in each interval, then unmet energy in each scenario.
        width = 3 * intervals + scenarios
        cost, energy = np.append(np.zeros(3 * intervals), weight * 0.06 * 0.9), np.zeros((scenarios, width))
        rows, limits, bounds = [], [], []
        for t, (mode, up_price, down_price) in enumerate(choice):
            up, down = series["reserve_up"][:, t] >= up_price, series["reserve_down"][:, t] >= down_price
            flow = np.zeros((scenarios, width))
            flow[:, 3 * t : 3 * t + 3] = 0.25 * np.column_stack(
                [np.ones(scenarios), -1 * up * series["activation_up"][:, t], down * series["activation_down"][:, t]]
            )
            money = flow * series["imbalance"][:, [t]] / 1000
            money[:, 3 * t] = 0.25 * series["energy"][:, t] / 1000
            money[:, 3 * t + 1] -= 0.25 * up * series["reserve_up"][:, t] / 1000
            money[:, 3 * t + 2] -= 0.25 * down * series["reserve_down"][:, t] / 1000
            cost += weight @ (money - flow * 0.004 * (mode < 0))
            energy = energy + flow / (1 if mode > 0 else 0.81)
            unit = np.eye(width)[3 * t : 3 * t + 3]
            rows += [unit[1] - unit[0], unit[0] + unit[2], *energy]
            limits += [power * (mode < 0), power * (mode > 0), *[car.room_kwh[0]] * scenarios]
            bounds += [(None, None), *((minimum, None) if called.any() else (0, 0) for called in (up, down))]
        rows += list(-energy - np.eye(width)[3 * intervals :])
        found = linprog(cost, rows, limits + [-car.need_kwh[0]] * scenarios, bounds=bounds + [(0, None)] * scenarios)
        best = min(best, found.fun) if found.success else best
    return best


@pytest.mark.parametrize(("seed", "intervals", "overrides"), [(3, 2, ()), (5, 1, (V2G,)), (6, 1, (V2G,))])
def test_all_forms_match_brute_force(seed, intervals, overrides):
    problem = paper_problem(seed, "market.min_bid_mw=0.003", *overrides, rows=[(0, intervals / 4, 0, 11)])
    best = pytest.approx(brute_force(problem, intervals), abs=1e-6)
    assert make_plan("sdir", problem).expected_cost == best
    assert optimum(form_2018(problem), problem) == best
    assert optimum(form_2021(problem), problem) == best


@pytest.mark.parametrize(
    ("market", "overrides"),
    [
        ("delft", ()),
        ("delft", (V2G, TRADE)),
        ("ercot", ("sdir.redispatch=false", "sdir.linear_taper=true", "market.unmet_per_mwh=90")),
        ("ercot", (V2G,)),
        ("dk2", ("market.pay_as_bid=true",)),
        ("pjm", (V2G, "sdir.redispatch=false")),
    ],
)
def test_the_inner_loop_gives_the_pyomo_models_answer(market, overrides):
    problem = market_problem(market, 1, *overrides, count=14)
    case = Instance.of(problem)
    choice = free_choice(case, case.offers.best(case.offers.acceptance, 1), np.zeros(len(problem.horizon)))
    program = FleetProgram(case, choice)
    choice, vertex = dive(program, choice)
    choice, vertex = dive(program, choice, round_modes(program, choice, vertex))
    assert choice.most_kw.any()

    model = build_model(case, choice.offer)
    solver = Solver(model, problem.settings.solver)
    solver.restrict(list(model.volume_kw.values()), choice.least_kw, choice.most_kw)
    solver.restrict(list(model.discharging.values()), *[program.matrix.lower[program.modes]] * 2)
    solver.restrict(list(model.buying.values()), 1, 1)
    assert solver.relax().objective == pytest.approx(vertex.cost + case.fixed_cost, abs=1e-6)


def one_hour(*overrides, **series):
    """A 10 kW vehicle that needs 5 kWh and has room for 10, and one hourly auction for downward reserve."""
    hourly = ["market.dispatch_minutes=60", "market.reserve_minutes=60", "fleet.charge_efficiency=1"]
    settings = settings_for(*hourly, *EXACT, "market.unmet_per_mwh=unset", *overrides, market="delft")
    car = sessions_of(settings, (0, 1, 0, 10), battery_kwh=30.0, arrival_kwh=20.0, required_kwh=25.0)
    prices = {"energy": 20, "reserve_down": [[2], [30]], "activation_down": 0.5, "imbalance": [[100], [20]]}
    return problem_of(settings, grid_of(1), car, (0.5, 0.5), **prices | series)


def test_a_price_keeps_the_bid_out_of_the_scenario_that_loses_money():
    plan = make_plan("sdir", one_hour())
    assert [(bid.product, bid.volume_mw, bid.price) for bid in plan.bids] == [
        ("energy", pytest.approx(0.005), None),
        ("reserve_down", pytest.approx(0.005), 16.0),
    ]
    # 5 kWh at 20, and in one scenario of two 5 kW earn 30 and pay 20 for half their energy.
    assert plan.scenario_costs == pytest.approx([0.1, 0.1 - 0.15 + 0.05])


def test_quantity_only_bids_cannot_avoid_that_scenario():
    plan = make_plan("sdir", one_hour("sdir.quantity_only=true"))
    # All ten kW at the floor bring the 5 kWh for 30 − 16 per MW: 0.14, dearer than buying them for 0.10.
    assert plan.expected_cost == pytest.approx(0.1)
    assert not offered_mw(plan.bids, "reserve_down", plan.grid).any()


def test_ddir_counts_on_the_mean_activation_and_so_misses_the_target():
    plan = make_plan("ddir", one_hour("sdir.acceptance_probability=0.5"))
    # c + 0.5 × 0.5 × r = 5 and c + r = 10. Rejected, the vehicle gets only c.
    assert offered_mw(plan.bids, "reserve_down", plan.grid) == pytest.approx([0.02 / 3])
    assert plan.figures["unmet_kwh"] == pytest.approx(0.5 * (5 - 10 / 3))
    assert plan.bound is None


def test_a_second_bid_pays_where_one_price_cannot_serve_every_vehicle():
    one, two = (paper_problem(3, f"market.max_bids={count}") for count in (1, 2))
    plan = make_plan("sdir", two)
    assert plan.expected_cost < make_plan("sdir", one).expected_cost - 1e-4
    # The 2021 form holds each vehicle to one of the prices; ours may split it.
    assert plan.expected_cost <= optimum(form_2021(two), two) + 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_no_method_beats_the_optimum_or_bounds_above_it(method):
    problem = paper_problem(1, MINIMUM, "sdir.effort=0.1")
    best, plan = optimum(form_2021(problem), problem), make_plan(method, problem)
    assert plan.status in (SolverStatus.OPTIMAL, SolverStatus.FEASIBLE)
    assert plan.expected_cost >= best - 1e-6
    assert plan.bound is None or plan.bound <= best + 1e-6


def test_the_lagrangian_rounds_raise_the_bound():
    problem = paper_problem(3, MINIMUM, "sdir.effort=0.1")
    assert make_plan("lagrangian", problem).bound > make_plan("greedy", problem).bound + 1e-3


@pytest.mark.parametrize(
    ("market", "overrides"),
    [
        ("delft", ()),
        ("delft", ("market.unmet_per_mwh=unset", "market.min_bid_mw=0.02")),
        ("delft", ("market.reserve_minutes=60", "sdir.imbalance_trade=true")),
        ("dk2", ("sdir.redispatch=false", "market.sustain_hours=0", "market.unmet_per_mwh=60")),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_the_bound_by_auction_approaches_the_models_relaxation_from_below(market, overrides, seed):
    instance = Instance.of(market_problem(market, seed, "sdir.effort=1", *overrides))
    assert can_bound(instance)
    model = build_model(instance, np.arange(len(instance.offers)))
    relaxed, by_vehicle = Solver(model, instance.problem.settings.solver).relax().bound, relax(instance).bound
    bound, slack = auction_bound(instance), 0.005 * gap_scale(instance)
    assert by_vehicle - slack <= bound <= relaxed + 1e-9
    # Elsewhere the model also has flat blocks and purchases, which this bound drops.
    if instance.rules.reserve_minutes == 15:
        assert bound >= (by_vehicle + relaxed) / 2 - slack


def test_a_large_fleets_plan_has_the_bound_by_auction(monkeypatch):
    monkeypatch.setattr(exact, "SMALL_CELLS", 0)
    problem = market_problem("delft", 1, "market.min_bid_mw=0.02", "solver.gap=0", "sdir.effort=0.3")
    plan = make_plan("sdir", problem)
    assert relax(Instance.of(problem)).bound + 1e-3 < plan.bound <= plan.figures["objective"]
