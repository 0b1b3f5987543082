"""Every method under every market's rules, checked from the bids and the schedule alone."""

from dataclasses import replace

import numpy as np
import pytest

from domain.errors import UnsupportedMarketError
from domain.fleet.boundaries import fleet_boundaries
from domain.market.bids import offered_mw
from domain.market.series import ACTIVATIONS, DOWNWARD, RESERVES, UPWARD
from domain.plan import SolverStatus
from domain.problem import SessionForecast
from optimize.model.carry_in import sessions_in_horizon
from optimize.papers.delft import exact, sharing, solve
from optimize.papers.delft.offers import Auction
from optimize.settlement.simulation import settle
from optimize.strategies import make_plan
from tests.builders import actuals_of, grid_of, problem_of, sessions_of, settings_for
from tests.optimize.papers.cases import planned
from tests.optimize.papers.delft.cases import METHODS, market_problem, paper_problem, with_guesses

SLACK = 1e-4


def schedule_arrays(plan, sessions):
    table = plan.schedule.pivot(index="charger", columns="interval_start")
    return [
        table[name].reindex(index=sessions.charger, columns=plan.grid.starts).fillna(0).to_numpy()
        for name in ("charge_kw", "up_kw", "down_kw")
    ]


def offered_kw(plan, products=RESERVES):
    return 1000 * sum(offered_mw(plan.bids, product, plan.grid) for product in products)


def assert_deliverable(plan, problem):
    """The settlement's rules for holding reserve, and every reachable target."""
    rules, grid, day = problem.rules, problem.horizon, len(problem.grid)
    cars = sessions_in_horizon(problem, problem.fleet.known)
    power, up, down = schedule_arrays(plan, cars)
    share = cars.connected_hours(grid) / grid.step_hours
    assert up.sum(axis=0) == pytest.approx(offered_kw(plan, UPWARD), abs=1e-3)
    assert down.sum(axis=0) == pytest.approx(offered_kw(plan, DOWNWARD), abs=1e-3)
    assert power.sum(axis=0) == pytest.approx(plan.power_kw, abs=1e-3)
    assert 1000 * offered_mw(plan.bids, "energy", grid).sum() == pytest.approx(power[:, :day].sum(), abs=1e-2)
    assert not (up + down)[share < 1 - 1e-9].any()
    assert (power + rules.power_margin * down <= share * cars.power_kw[:, None] + SLACK).all()
    assert (power - rules.power_margin * up >= -share * cars.discharge_kw[:, None] - SLACK).all()
    energy = np.cumsum(np.where(power > 0, power, power / cars.round_trip), axis=1) * grid.step_hours
    later_kwh = (share.sum(axis=1, keepdims=True) - share.cumsum(axis=1)) * grid.step_hours * cars.power_kw[:, None]
    least = np.maximum(cars.floor_kwh[:, None], cars.target_kwh[:, None] - later_kwh)
    assert (energy - rules.sustain_hours * up >= least - SLACK).all()
    assert (energy + rules.sustain_hours * down <= cars.room_kwh[:, None] + SLACK).all()
    assert plan.bound is None or plan.bound <= plan.figures["objective"] + 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("market", "overrides", "without"),
    [
        ("ercot", (), ACTIVATIONS),
        ("ercot", ("fleet.v2g=true", "market.max_bid_mw=0.01"), ()),
        ("pjm", ("sdir.redispatch=false", "fleet.v2g=true"), ACTIVATIONS),
        ("dk2", ("market.pay_as_bid=true", "market.bid_step_mw=0"), ("imbalance",)),
        ("gb", ("market.reserve_minutes=120", "market.reserve_price_cap=20"), ACTIVATIONS),
    ],
)
def test_plans_can_be_delivered(method, market, overrides, without):
    problem = market_problem(market, len(method), *overrides, count=14, without=without)
    plan = planned(method, problem)
    assert offered_kw(plan).any()
    assert_deliverable(plan, problem)


@pytest.fixture
def in_groups(monkeypatch):
    """Makes a few dozen vehicles take the path of thousands."""
    monkeypatch.setattr(solve, "FIRST_COHORTS", 3)
    for module in (solve, sharing):
        monkeypatch.setattr(module, "PROGRAM_SIZE", 1500)


@pytest.mark.parametrize(
    ("market", "overrides"),
    [
        ("ercot", ()),
        ("dk2", ("market.bid_step_mw=0",)),
        ("gb", ("fleet.v2g=true",)),
        ("pjm", ("fleet.v2g=true", "sdir.redispatch=false")),
    ],
)
def test_a_fleet_planned_in_groups_holds_its_bids(market, overrides, in_groups):
    problem = market_problem(market, 2, *overrides, count=40, without=ACTIVATIONS)
    plan = planned("sdir", problem)
    assert offered_kw(plan).any()
    assert_deliverable(plan, problem)
    assert plan.bids == planned("sdir", problem).bids


def test_planning_in_groups_costs_little(request):
    problem = market_problem("delft", 4, "market.min_bid_mw=0.03", count=40)
    together = planned("sdir", problem)
    request.getfixturevalue("in_groups")
    grouped = planned("sdir", problem)
    saving = together.figures["energy_only_cost"] - together.figures["objective"]
    assert abs(grouped.figures["objective"] - together.figures["objective"]) < 0.1 * saving


@pytest.mark.parametrize("overrides", [(), ("fleet.v2g=true",)])
def test_without_a_dispatcher_or_a_price_for_unmet_demand_every_scenario_meets_the_targets(overrides):
    problem = market_problem("delft", 3, "market.unmet_per_mwh=unset", *overrides, count=12)
    plan = planned("sdir", problem)
    alone = planned("sdir", replace(problem, settings=settings_for(*overrides, "market.reserves=[]")))
    assert offered_kw(plan).any()
    assert plan.figures["unmet_kwh"] == pytest.approx(alone.figures["unmet_kwh"], abs=SLACK)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rows", "charged_kwh"), [([], 0), ([(9, 12, 5, 7)], 0), ([(1.1, 1.2, 50, 7)], 0.7), ([(0, 3, 0, 7)], 0)]
)
def test_an_empty_or_hopeless_fleet_still_gets_a_plan(method, rows, charged_kwh):
    problem = market_problem("ercot", 0, "fleet.taper=true")
    plan = planned(method, replace(problem, fleet=SessionForecast(sessions_of(problem.settings, *rows))))
    assert plan.power_kw.sum() * 0.25 == pytest.approx(charged_kwh)


def test_sessions_on_one_charger_share_its_rows():
    settings = settings_for()
    sessions = sessions_of(settings, (0, 0.6, 4.2, 7), (0.6, 1, 2.8, 7), charger="post")
    plan = planned("sdir", problem_of(settings, grid_of(1, 15), sessions, energy=30))
    assert plan.schedule["charge_kw"].tolist() == pytest.approx([7] * 4)


def test_a_flat_purchase_is_followed_although_quarter_hours_differ_in_price():
    settings = settings_for()
    problem = problem_of(settings, grid_of(1, 15), sessions_of(settings, (0, 1, 2, 7)), energy=[10, 20, 30, 40])
    assert planned("sdir", problem).power_kw == pytest.approx([2] * 4)


def test_imbalance_trade_never_sells_back_the_purchase():
    settings = settings_for("sdir.imbalance_trade=true")
    sessions = sessions_of(settings, (0, 1, 4, 7))
    plan = planned("sdir", problem_of(settings, grid_of(1, 15), sessions, energy=30, imbalance=[500, 500, 500, 10]))
    # The cheap quarter hour is topped up to 7 kW, and the flat 3 kW are all used although they would sell at 500.
    assert plan.power_kw == pytest.approx([3, 3, 3, 7])
    assert plan.expected_cost == pytest.approx((3 * 30 + 1 * 10) / 1000)


@pytest.mark.parametrize("method", METHODS)
def test_guessed_sessions_are_bought_for_but_not_scheduled(method):
    problem = with_guesses(market_problem("ercot", 0, count=3), 1, 90)
    plan, cars = planned(method, problem), sessions_in_horizon(problem, problem.fleet.sample())
    assert cars.target_kwh.sum() - SLACK <= plan.power_kw.sum() * 0.25 <= cars.room_kwh.sum()
    assert plan.schedule["charger"].nunique() <= 3


def test_reserve_from_guessed_sessions_shrinks_to_the_fleet_that_is_likely_to_come():
    problem = with_guesses(market_problem("ercot", 0, count=0), 1, 30)
    drawn = fleet_boundaries(problem.fleet.sample(), problem.horizon)
    fleets = replace(drawn, **{name: np.outer([1, 1, 0.5], values) for name, values in drawn.arrays().items()})
    doubtful = replace(problem, scenarios=replace(problem.scenarios, boundaries=fleets))
    assert offered_kw(planned("sdir", doubtful)).sum() == pytest.approx(
        offered_kw(planned("sdir", problem)).sum() / 2, rel=0.2
    )


@pytest.mark.parametrize(
    ("overrides", "prices"),
    [
        ((), [0, 2.0, 5.5]),
        (("market.pay_as_bid=true",), [1, 3, 8]),
        (("market.reserve_price_floor=2.5",), [2.5, 5.5]),
        (("market.reserve_price_cap=2.5", "market.pay_as_bid=true"), [1, 2.5]),
    ],
)
def test_one_price_for_each_set_of_accepting_scenarios(overrides, prices):
    settings = settings_for(*overrides)
    clearing = [[3, 3, 3, 3], [0, 0, 2, 2], [8, 8, 8, 8], [3, 3, 3, 3], [-1, -1, -1, -1]][: 4 + bool(overrides)]
    shares = np.full(len(clearing), 1 / len(clearing))
    problem = problem_of(settings, grid_of(1, 15), sessions_of(settings), shares, energy=1, reserve_up=clearing)
    assert next(Auction.all_of(problem)).prices().tolist() == prices


@pytest.mark.parametrize("method", METHODS)
def test_the_clock_stops_the_search_and_flags_a_valid_plan(method):
    problem = market_problem("ercot", 0, "solver.time_limit_seconds=1e-9")
    plan = make_plan(method, problem)
    assert plan.status is SolverStatus.TIME_LIMIT
    assert_deliverable(plan, problem)


@pytest.mark.parametrize(
    "overrides",
    [
        ("market.baseline_minutes=60",),
        ("market.fixed_activation_mw=0.01",),
        ("market.pay_as_bid=true", "sdir.quantity_only=true"),
    ],
)
def test_rules_that_cannot_be_expressed_are_named(overrides):
    with pytest.raises(UnsupportedMarketError, match=overrides[-1].partition("=")[0]):
        make_plan("greedy", market_problem("ercot", 0, *overrides))


@pytest.mark.parametrize("seed", range(3))
def test_allowing_discharge_never_raises_the_cost(seed, monkeypatch):
    monkeypatch.setattr(exact, "SMALL_CELLS", 0)  # a proof of the optimum would hide the search's result
    options = "market.min_bid_mw=0.012", "fleet.wear_per_kwh=0.1", "sdir.effort=0.02"
    rows = (0, 2, 0, 7), (0, 1.5, 0, 11), (0.5, 2, 0, 7)
    without, allowed = (
        planned("sdir", paper_problem(seed, *options, f"fleet.v2g={v2g}", rows=rows)) for v2g in (False, True)
    )
    assert allowed.expected_cost <= without.expected_cost + 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_a_booked_depot_settles_as_planned(method):
    settings, grid = settings_for("market.reserves=['reserve_up']"), grid_of(4, 15)
    vans = sessions_of(settings, *[(0, 4, 20, 10)] * 10)
    prices = {"energy": np.repeat([10, 10, 50, 50], 4), "reserve_up": 5}
    plan = planned(method, problem_of(settings, grid, vans, **prices))
    totals = settle(method, settings, grid, plan, actuals_of(grid, vans, **prices), None).totals
    # 200 kWh at 10, less 100 kW upward at 5 in the second hour. In the first, too little is charged to sustain it.
    assert plan.expected_cost == pytest.approx(2 - 0.5)
    assert totals["total_cost"] == pytest.approx(2 - 0.5, abs=1e-4)
    assert totals["unmet_kwh"] == pytest.approx(0, abs=SLACK)
