from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from domain.errors import FleetbidError, UnsupportedMarketError
from domain.fleet.boundaries import fleet_boundaries
from domain.market.bid_rules import broken_rules
from domain.market.bids import Bid, offered_mw
from domain.market.clearing import clear
from domain.plan import SolverStatus
from domain.problem import SessionForecast
from domain.scenarios import ScenarioSet, cvar
from optimize.model import rounding
from optimize.model.bids import energy_bids
from optimize.model.carry_in import charged_at_start
from optimize.model.delivery import derating_factor
from optimize.settlement.simulation import foresight_problem, settle
from optimize.solver import highs_engine
from optimize.strategies import make_plan
from optimize.strategies.fleet import strategy as fleet
from optimize.strategies.fleet.price_steps import energy_weight, stepped_bids
from optimize.strategies.foresight import strategy as perfect_foresight
from tests.builders import actuals_of, grid_of, problem_of, random_sessions, sessions_of, settings_for

EXACT = ("market.dispatch_minutes=60", "solver.gap=0", "solver.node_limit=100000", "bid.cvar_weight=0")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("pay_as_bid", "weight"), [(False, 0), (True, 0), (True, 0.6)])
def test_a_tiny_problem_matches_brute_force(seed, pay_as_bid, weight):
    """One 300 kW vehicle needs 400 kWh in three hours, and offers symmetric reserve in steps of 100 kW."""
    random, grid, probability = np.random.default_rng(seed), grid_of(3), np.array([0.5, 0.3, 0.2])
    settings = settings_for(
        *EXACT, f"market.pay_as_bid={pay_as_bid}", f"bid.cvar_weight={weight}", "bid.cvar_share=0.25", market="pjm"
    )
    energy, reserve = random.integers(10, 40, (3, 3)), random.integers(1, 40, (3, 3))
    problem = problem_of(
        settings, grid, sessions_of(settings, (0, 3, 400, 300)), probability, energy=energy, reserve_symmetric=reserve
    )

    def objective(costs):
        return (1 - weight) * probability @ costs + weight * cvar(costs, probability, 0.25)

    best = np.inf
    for first, second in product(range(0, 301, 25), repeat=2):
        power = np.array([first, second, 400 - first - second])
        if not 0 <= power[2] <= 300:
            continue
        charged, least = np.cumsum(power), np.array([0, 100, 400])
        held = np.min([power, 300 - power, (charged - least) / 0.5, (400 - charged) / 0.5], axis=0)
        choices = [[(0, 0), *product(range(100, int(held[t]) + 1, 100), reserve[:, t])] for t in range(3)]
        for bids in product(*choices):
            volume, price = np.array(bids).T
            paid = (reserve >= price) * (price if pay_as_bid else reserve)
            best = min(best, objective((energy @ power - paid @ volume) / 1000))

    plan = make_plan("fleet", problem)
    assert plan.status is SolverStatus.OPTIMAL
    # With CVaR the best powers can lie between those that were tried.
    assert objective(plan.scenario_costs) == pytest.approx(best, abs=0.05 if weight else 2e-3)
    assert objective(plan.scenario_costs) <= best + 2e-3


def uncertain_fleet(*overrides):
    """A fleet of 1 MW that in one scenario of twenty is half as large."""
    settings, grid = settings_for(*EXACT, "market.penalty_factor=0", *overrides), grid_of(4)
    sessions = sessions_of(settings, (0, 12, 2000, 1000))
    size = np.array([[0.5], [1.0], [1.5]])
    boundaries = fleet_boundaries(sessions, grid)[None].weighted(size)
    return problem_of(settings, grid, sessions, (0.05, 0.9, 0.05), boundaries, energy=20, reserve_down=50)


@pytest.mark.parametrize(("probability", "volume_mw"), [(0.9, 0.9), (0.99, 0.4)])
def test_offers_fit_the_fleet_at_the_required_probability(probability, volume_mw):
    """1 − 1.73 × 0.036 = 0.94 of the fleet at 90%, and 1 − √(0.5² + (5.35 × 0.036)²) = 0.46 at 99%."""
    problem = uncertain_fleet(f"bid.delivery_probability={probability}")
    offered = offered_mw(make_plan("fleet", problem).bids, "reserve_down", problem.grid)
    assert offered.max() == pytest.approx(volume_mw)


def test_the_purchase_is_no_bet_on_the_imbalance_price():
    settings, grid = settings_for(*EXACT), grid_of(3)
    sessions = sessions_of(settings, (0, 3, 100, 100))
    for imbalance in (-500, 500):
        plan = make_plan("energy-only", problem_of(settings, grid, sessions, energy=[30, 10, 20], imbalance=imbalance))
        np.testing.assert_allclose(offered_mw(plan.bids, "energy", grid), [0, 0.1, 0], atol=1e-9)


def test_cohorts_keep_a_full_vehicle_from_lending_its_power():
    """As one battery of 200 kW, these two could take all their 400 kWh in the two cheap hours."""
    settings, grid = settings_for(*EXACT), grid_of(4)
    sessions = sessions_of(settings, (0, 4, 50, 100), (0, 4, 350, 100))
    plan = make_plan("energy-only", problem_of(settings, grid, sessions, energy=[10, 11, 50, 60]))
    np.testing.assert_allclose(plan.power_kw, [150, 100, 100, 50], atol=1e-6)


@pytest.mark.parametrize("market", ["ercot", "pjm", "dk2", "gb"])
@pytest.mark.parametrize("option", ["fleet.v2g=true", "fleet.taper=true"])
def test_the_dive_alone_gives_valid_bids_near_the_bound(market, option, monkeypatch):
    monkeypatch.setattr(rounding, "BRANCH_AND_BOUND_VARIABLES", 0)
    settings, random = settings_for(option, market=market), np.random.default_rng(3)
    grid = grid_of(6, settings.market.dispatch_minutes)
    sessions = random_sessions(settings, random, 60, 6).scaled(40)
    series = {name: random.uniform(5, 60, (3, len(grid))) for name in ("energy", *settings.market.reserves)}
    series |= {name: random.uniform(0, 0.3, (3, len(grid))) for name in ("activation_up", "activation_down")}
    plan = fleet.plan(problem_of(settings, grid, sessions, (0.2, 0.3, 0.5), **series))
    assert broken_rules(plan.bids, settings.market, grid, may_sell=settings.fleet.v2g) == []
    assert {bid.product for bid in plan.bids} == {"energy", *settings.market.reserves}
    assert plan.gap < 0.25


@pytest.mark.parametrize("strategy", ["fleet", "energy-only", "arrival", "perfect-foresight"])
def test_an_empty_fleet_buys_nothing(strategy):
    settings, grid = settings_for(), grid_of(2, 15)
    plan = make_plan(strategy, problem_of(settings, grid, sessions_of(settings), energy=10, reserve_up=5))
    assert not plan.status.degraded
    assert [bid.volume_mw for bid in plan.bids] == [0, 0]


@pytest.mark.parametrize(("evening_price", "charged_kwh"), [(5, 10), (50, 0)])
def test_yesterdays_expected_prices_decide_the_charge_at_midnight(evening_price, charged_kwh):
    settings, before = settings_for(*EXACT), grid_of(8, start=-4)
    sessions = sessions_of(settings, (-3, 3, 10, 10))
    previous = ScenarioSet(before, np.ones(1), {"energy": np.array([[evening_price] * 4 + [20.0] * 4])})
    problem = replace(problem_of(settings, grid_of(8), sessions, energy=20), grid=grid_of(4), previous=previous)
    assert charged_at_start(problem, sessions) == pytest.approx([charged_kwh])


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda plan: 1 / 0, "ZeroDivisionError"),
        (lambda plan: replace(plan, bids=(replace(plan.bids[0], product="reserve_up", volume_mw=0.01),)), "minimum"),
    ],
)
def test_a_failed_strategy_gives_a_flagged_safe_plan(monkeypatch, fault, reason):
    settings, grid, working = settings_for(*EXACT), grid_of(2), fleet.plan
    monkeypatch.setattr(fleet, "plan", lambda problem: fault(working(problem)))
    plan = make_plan("fleet", problem_of(settings, grid, sessions_of(settings, (0, 2, 15, 10)), energy=[30, 10]))
    assert plan.status is SolverStatus.FALLBACK
    assert reason in plan.warnings[0]
    assert [bid.volume_mw for bid in plan.bids] == [0.005, 0.01]


def test_with_no_solver_at_all_the_plan_charges_on_arrival(monkeypatch):
    settings, grid = settings_for(*EXACT), grid_of(2)
    monkeypatch.setattr(rounding, "Solver", None)
    plan = make_plan("fleet", problem_of(settings, grid, sessions_of(settings, (0, 2, 15, 10)), energy=[30, 10]))
    assert plan.status is SolverStatus.FALLBACK
    assert [bid.volume_mw for bid in plan.bids] == [0.01, 0.005]


def test_a_solver_out_of_time_still_gives_flagged_bids():
    settings, grid = settings_for("solver.time_limit_seconds=1e-9"), grid_of(6, 15)
    sessions = random_sessions(settings, np.random.default_rng(0), 60, 6).scaled(10)
    plan = make_plan("fleet", problem_of(settings, grid, sessions, energy=np.arange(24), reserve_up=5))
    assert plan.status.degraded
    assert plan.warnings
    assert sum(bid.volume_mw for bid in plan.bids) > 0


def test_unknown_strategies_and_unsupported_rules_are_explained():
    problem = uncertain_fleet("market.baseline_minutes=60")
    with pytest.raises(FleetbidError, match="Did you mean fleet"):
        make_plan("flete", problem)
    with pytest.raises(UnsupportedMarketError, match="baseline"):
        make_plan("fleet", problem)


def test_energy_rounding_keeps_the_total():
    rules = settings_for("market.energy_min_mw=1", "market.energy_step_mw=0.5").market
    bids = energy_bids(rules, grid_of(5), np.array([400, 400, 400, 0, 1300.0]))
    assert broken_rules(bids, rules, grid_of(5)) == []
    assert offered_mw(bids, "energy", grid_of(5)).tolist() == [0, 1, 0, 0, 1.5]


def test_the_expected_day_weighs_each_comparable_day_by_its_growth():
    settings = settings_for()
    known, small, large = (sessions_of(settings, (0, 4, kwh, 7)) for kwh in (1, 10, 20))
    assert SessionForecast(known, (small, large), (2.0, 1.0)).expected().need_kwh.sum() == pytest.approx(21)


def foresight_cost(settings, grid, actuals):
    plan = perfect_foresight.plan(foresight_problem(settings, grid, actuals, None))
    return settle("perfect-foresight", settings, grid, plan, actuals, None).totals


def test_foresight_picks_each_vehicles_cheapest_hours_even_beyond_the_day():
    settings = settings_for(*EXACT)
    sessions = sessions_of(settings, (0, 3, 15, 10), (1, 6, 10, 10))
    totals = foresight_cost(settings, grid_of(4), actuals_of(grid_of(8), sessions, energy=[30, 10, 20, 9, 8, 40, 1, 1]))
    assert (totals["delivered_kwh"], totals["total_cost"], totals["imbalance_kwh"]) == pytest.approx((15, 0.2, 0))


@pytest.mark.parametrize("market", ["dk2", "gb"])
def test_mixed_schedules_come_close_to_the_exact_foresight_plan(market, monkeypatch):
    settings = settings_for("market.min_bid_mw=0", "market.bid_step_mw=0", "market.energy_minutes=30", market=market)
    random, grid = np.random.default_rng(5), grid_of(12, settings.market.dispatch_minutes)
    arrive = random.uniform(0, 5, 30)
    rows = np.column_stack([arrive, arrive + random.uniform(2, 7, 30), random.uniform(2, 14, 30), np.full(30, 7)])
    prices = {name: np.repeat(random.uniform(0, 15, 12), len(grid) // 12) for name in settings.market.reserves}
    actuals = actuals_of(
        grid, sessions_of(settings, *rows), energy=np.repeat(random.uniform(40, 90, 24), len(grid) // 24), **prices
    )
    exact = foresight_cost(settings, grid, actuals)
    monkeypatch.setattr(perfect_foresight, "EXACT_VEHICLE_INTERVALS", 0)
    mixed = foresight_cost(settings, grid, actuals)
    assert mixed["total_cost"] == pytest.approx(exact["total_cost"], rel=0.03)
    assert exact["reserve_intervals_met"] == exact["reserve_intervals"] > 0


def noisy_prices(*overrides):
    """Four hours of equal mean price, in 200 draws that have little to do with each other."""
    settings, grid, count = settings_for("market.dispatch_minutes=60", *overrides), grid_of(4), 200
    energy = 50 + np.random.default_rng(0).normal(0, 10, (count, 4))
    sessions = sessions_of(settings, (0, 4, 2000, 1000))
    return problem_of(settings, grid, sessions, np.full(count, 1 / count), energy=energy, imbalance=energy), sessions


def test_price_steps_buy_the_planned_energy_on_average_for_less_and_within_their_error():
    problem, sessions = noisy_prices("bid.price_step_error=0.06")
    planned_kw, prices = np.array([1000.0, 500, 450, 50]), problem.scenarios.series["energy"]
    least_kw = np.array([0, 0, 450, 0.0])
    bids, expected_kw = stepped_bids(problem, sessions, planned_kw, least_kw, np.full(4, 1000.0))
    assert broken_rules(bids, problem.rules, problem.grid, may_sell=False) == []
    cleared_kw = np.array([clear(bids, problem.rules, problem.grid, {"energy": row}).bought_kw for row in prices])
    np.testing.assert_allclose(cleared_kw.mean(axis=0), expected_kw, atol=0.5)
    assert expected_kw.sum() == pytest.approx(2000)
    assert (cleared_kw >= least_kw - 1e-3).all()
    assert cleared_kw.max() <= 1000 + 1e-3
    assert 0.04 * 2000 < np.abs(cleared_kw.sum(axis=1) - 2000).mean() <= 0.06 * 2000 + 0.5
    assert (cleared_kw * prices).sum() < (planned_kw * prices).sum()
    # An interval that the plan all but passed over still buys when it turns out cheap.
    assert cleared_kw[:, 3].max() > 150


@pytest.mark.parametrize(("reserve_price", "error_share"), [(0, 0.06), (25, 0.03), (60, 0)])
def test_price_steps_shrink_as_reserve_earns_what_the_energy_costs(reserve_price, error_share):
    """Half a MW is bought at about 50, and as much is offered as reserve."""
    problem, sessions = noisy_prices("bid.price_step_error=0.06")
    prices, grid = problem.scenarios.series["energy"], problem.grid
    series = {**problem.scenarios.series, "reserve_up": np.full_like(prices, reserve_price)}
    problem = replace(problem, scenarios=replace(problem.scenarios, series=series))
    offers = [Bid(grid.starts[t], grid.ends[t], "reserve_up", 0.5, 0.0) for t in range(4)]
    weight = energy_weight(problem, np.full(4, 500.0), offers)
    bids, _ = stepped_bids(problem, sessions, np.full(4, 500.0), np.zeros(4), np.full(4, 1000.0), weight)
    bought_kwh = np.array([clear(bids, problem.rules, grid, {"energy": row}).bought_kw.sum() for row in prices])
    assert np.abs(bought_kwh / 2000 - 1).mean() == pytest.approx(error_share, abs=0.008)


@pytest.mark.parametrize(
    "override", ["bid.price_step_error=0", "market.energy_price_steps=1", "market.energy_min_mw=0.1"]
)
def test_without_price_steps_each_interval_has_one_bid_at_any_price(override):
    problem, sessions = noisy_prices(override)
    bids, _ = stepped_bids(problem, sessions, np.full(4, 500.0), np.zeros(4), np.full(4, 1000.0))
    assert [(bid.volume_mw, bid.price) for bid in bids] == [(0.5, None)] * 4


def test_price_steps_keep_to_the_markets_lots_and_to_the_days_energy():
    problem, sessions = noisy_prices("market.energy_step_mw=0.05")
    bids, _ = stepped_bids(problem, sessions, np.full(4, 500.0), np.zeros(4), np.full(4, 1000.0))
    assert any(bid.price is not None for bid in bids)
    assert [bid.volume_mw / 0.05 for bid in bids] == pytest.approx([round(bid.volume_mw / 0.05) for bid in bids])
    prices = problem.sample.values("energy")
    cleared = [
        bid.volume_mw * np.mean(prices[:, problem.grid.position(bid.interval_start)] <= (bid.price or np.inf))
        for bid in bids
    ]
    assert sum(cleared) == pytest.approx(2.0, abs=0.026)


def test_a_high_penalty_or_lasting_activation_lowers_the_dependable_share():
    calm = uncertain_fleet()
    fined = uncertain_fleet("market.penalty_floor=5000")
    called = {**calm.scenarios.series, "activation_up": np.array([[0.9] * 4, [0.0] * 4, [0.9] * 4])}
    activated = replace(calm, scenarios=replace(calm.scenarios, series=called))
    assert derating_factor(calm) == pytest.approx(1 - 1.6377 * 0.07, abs=1e-4)
    assert derating_factor(fined).max() < 0.5
    assert derating_factor(activated).max() < 0.7


@pytest.mark.parametrize(("min_bid_mw", "t_quantile"), [(0.5, 0.7649), (0.6, 1.4226)])
def test_a_fleet_of_fewer_than_two_minimum_bids_takes_half_the_risk(min_bid_mw, t_quantile):
    """The quantiles are Student's, with three degrees of freedom, for risks of 1/4 and 1/8."""
    problem = uncertain_fleet("bid.delivery_probability=0.75", f"market.min_bid_mw={min_bid_mw}")
    assert derating_factor(problem) == pytest.approx(1 - t_quantile * 0.07, abs=1e-4)


def test_caution_does_not_put_charging_off_until_an_equally_uncertain_tomorrow():
    settings, horizon = settings_for(*EXACT, "bid.cvar_weight=0.5"), grid_of(2)
    sessions = sessions_of(settings, (0, 2, 10, 10))
    problem = problem_of(settings, horizon, sessions, (0.5, 0.5), energy=[[10, 11], [90, 91]])
    assert make_plan("energy-only", replace(problem, grid=grid_of(1))).power_kw == pytest.approx([10, 0])


def test_a_stalled_resolve_is_finished_by_the_other_method(monkeypatch):
    settings, random = settings_for(), np.random.default_rng(3)
    grid = grid_of(6, 15)
    series = {name: random.uniform(5, 60, (2, len(grid))) for name in ("energy", "reserve_up", "reserve_down")}
    problem = problem_of(settings, grid, random_sessions(settings, random, 60, 6).scaled(10), (0.5, 0.5), **series)
    monkeypatch.setattr(rounding, "BRANCH_AND_BOUND_VARIABLES", 0)
    usual = fleet.plan(problem)
    monkeypatch.setattr(highs_engine, "SIMPLEX_LIMIT_SECONDS", 0)
    braked = fleet.plan(problem)
    assert not braked.status.degraded
    assert braked.expected_cost == pytest.approx(usual.expected_cost, rel=0.02)


def test_the_loss_in_answering_activation_is_bought():
    """Half of a call of 20% on 500 kW comes out of the battery, which at 81% loses 11.7 kW."""
    settings, grid = settings_for(*EXACT, "fleet.v2g=true", "market.max_bid_mw=0.5", market="pjm"), grid_of(2)
    sessions = sessions_of(settings, (0, 2, 2000, 2000), battery_kwh=9000.0)
    calls = {"activation_up": [[0.4], [0.0]], "activation_down": [[0.0], [0.4]]}
    plan = fleet.plan(problem_of(settings, grid, sessions, (0.5, 0.5), energy=20, reserve_symmetric=[500, 0], **calls))
    assert offered_mw(plan.bids, "reserve_symmetric", grid).tolist() == [0.5, 0]
    assert plan.power_kw.sum() == pytest.approx(2000 + 50 * (1 / 0.81 - 1))


def test_the_reserve_intended_after_midnight_is_what_the_market_would_take():
    """An idle 1,000 kW vehicle holds 1,000 kW down. The dependable 94% of that is 900 kW in steps of 100."""
    settings = settings_for(*EXACT)
    sessions = sessions_of(settings, (0, 20, 2000, 1000))
    problem = replace(problem_of(settings, grid_of(4), sessions, energy=20, reserve_down=50), grid=grid_of(2))
    boundaries = fleet_boundaries(sessions, problem.horizon)[None]
    problem = replace(problem, scenarios=replace(problem.scenarios, boundaries=boundaries))
    assert make_plan("fleet", problem).guidance.look_ahead.intended_down_kw[0].tolist() == pytest.approx(
        [0, 0, 900, 900]
    )
    assert not make_plan("energy-only", problem).guidance.look_ahead.intended_down_kw.any()
