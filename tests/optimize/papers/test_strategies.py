from dataclasses import replace
from datetime import date
from statistics import NormalDist

import numpy as np
import pytest

from benchmarks.projects import build_project
from domain.errors import FleetbidError, UnsupportedMarketError
from domain.settings import market_settings
from flows.backfill import run_backfill
from optimize.papers.thran.spread import normal_slices
from optimize.settlement.simulation import settle
from optimize.strategies import require_support
from tests.builders import actuals_of, grid_of, problem_of, sessions_of, settings_for
from tests.optimize.papers.cases import ANY_VOLUME, EXACT, HOURLY, offered_kw, planned, random_problem, with_days
from warehouse.results.guidance import as_signals

STRATEGIES = ("chance-constrained", "capacity-ratio", "smpc")
PLAIN = (*EXACT, *HOURLY, *ANY_VOLUME)


@pytest.mark.parametrize(
    ("market", "prices"), [("pjm", {"reserve_symmetric": 15}), ("ercot", {"reserve_up": 9, "reserve_down": 6})]
)
def test_chance_constrained_solved_by_hand(market, prices):
    """Moving 5 kWh to the dearer hour costs 0.05, and frees 5 kW each way in both hours, which earn 0.15."""
    settings = settings_for(*PLAIN, market=market)
    problem = problem_of(settings, grid_of(2), sessions_of(settings, (0, 2, 10, 10)), energy=[20, 30], **prices)
    plan = planned("chance-constrained", problem)
    assert plan.power_kw == pytest.approx([5, 5], abs=1e-3)
    for product in prices:
        assert offered_kw(plan, product) == pytest.approx([5, 5], abs=1e-3)
    assert plan.expected_cost == pytest.approx(0.25 - 0.15, abs=1e-4)


@pytest.mark.parametrize("formulation", ["big-m", "mccormick"])
@pytest.mark.parametrize(("risk", "availability", "offer_kw"), [(0, 1, 2), (0.25, 1, 4), (0.5, 1, 6), (0.25, 0.5, 2)])
def test_the_offer_is_what_all_but_the_skipped_days_hold(formulation, risk, availability, offer_kw):
    options = (f"chance.risk={risk}", f"chance.availability={availability}", f"chance.formulation={formulation}")
    settings = settings_for(*PLAIN, *options, market="pjm")
    days = [sessions_of(settings, (0, 1, kw / 2, kw)) for kw in (4, 8, 12, 24)]
    problem = with_days(problem_of(settings, grid_of(1), days[0], [0.25] * 4, energy=20, reserve_symmetric=15), days)
    plan = planned("chance-constrained", problem)
    assert offered_kw(plan, "reserve_symmetric") == pytest.approx([offer_kw], abs=1e-3)
    # Skipped days cost nothing in the model, but they do once deployed.
    assert (plan.expected_cost > plan.figures["planned_cost"] + 0.01) == (risk > 0)


def test_the_end_band_is_carried_in_and_yields_to_a_target():
    settings = settings_for(*PLAIN, "chance.end_band=[0.6, 0.7]", "fleet.charge_efficiency=1", market="pjm")

    def bought_kwh(required_kwh, leaves):
        stay = sessions_of(settings, (-4, leaves, 0, 10), battery_kwh=50.0, arrival_kwh=10.0, required_kwh=required_kwh)
        problem = replace(problem_of(settings, grid_of(4), stay, energy=[10, 10, 90, 90]), grid=grid_of(2))
        return planned("chance-constrained", problem).power_kw[:2].sum()

    assert bought_kwh(50.0, leaves=4) == pytest.approx(35 - 30)
    assert bought_kwh(50.0, leaves=3) == pytest.approx(40 - 30)


@pytest.mark.parametrize("v2g", [False, True])
def test_capacity_ratio_solved_by_hand(v2g):
    """A kW in the first hour saves 10 in energy, but loses 0.4 × (40 − 5) in downward reserve."""
    settings = settings_for(*EXACT, f"fleet.v2g={v2g}", market="wang")
    prices = {"energy": np.repeat([20, 30], 4), "reserve_up": 10, "reserve_down": np.repeat([40, 5], 4)}
    plan = planned(
        "capacity-ratio", problem_of(settings, grid_of(2, 15), sessions_of(settings, (0, 2, 10, 10)), **prices)
    )
    assert plan.power_kw[::4] == pytest.approx([0, 10])
    assert offered_kw(plan, "reserve_up")[::4] == pytest.approx([0, 2])
    assert offered_kw(plan, "reserve_down")[::4] == pytest.approx([4, 0])
    assert plan.expected_cost == pytest.approx(0.3 - 0.02 - 0.16)


@pytest.mark.parametrize(("baseline", "power_kw", "cost"), [(60, [10, 0], 0.25 - 0.3), (0, [0, 10], 0.2 - 0.3)])
def test_smpc_solved_by_hand(baseline, power_kw, cost):
    """To offer 10 kW in the second hour, the vehicle charges in the hour that sets the baseline."""
    settings = settings_for(*PLAIN, "fleet.v2g=false", f"market.baseline_minutes={baseline}", market="thran")
    grid, sessions = grid_of(2), sessions_of(settings, (0, 2, 10, 10))
    prices = {"energy": [25, 20], "reserve_up": [0, 30], "reserve_down": 0}
    plan = planned("smpc", problem_of(settings, grid, sessions, **prices))
    assert plan.power_kw == pytest.approx(power_kw, abs=1e-6)
    assert offered_kw(plan, "reserve_up") == pytest.approx([0, 10])
    settlement = settle("smpc", settings, grid, plan, actuals_of(grid, sessions, **prices), None)
    for found in (plan.expected_cost, settlement.totals["total_cost"], settlement.figures["aggregate_total_cost"]):
        assert found == pytest.approx(cost, abs=1e-6)


def test_the_five_scenarios_are_the_means_of_slices_of_a_normal_distribution():
    probability, deviations = normal_slices(settings_for().smpc)
    quantiles = np.array([NormalDist().inv_cdf((i + 0.5) / 20000) for i in range(20000)])
    assert probability.tolist() == [0.01, 0.1, 0.78, 0.1, 0.01]
    assert deviations == pytest.approx(
        [part.mean() for part in np.split(quantiles, [200, 2200, 17800, 19800])], abs=2e-3
    )


def uncertain_load(*overrides):
    """An hour's load of 100 ± 20 kW, all of which can be shed. A MW earns 10, and a MW short costs 114."""
    fixed = ("fleet.v2g=false", "market.baseline_minutes=0", "smpc.check_cohorts=false")
    settings = settings_for(*PLAIN, *fixed, *overrides, market="thran")
    days = [sessions_of(settings, (0, 1, kw, kw)) for kw in (80, 120)]
    return with_days(problem_of(settings, grid_of(1), days[0], [0.5, 0.5], energy=0, reserve_up=10), days)


@pytest.mark.parametrize(
    ("option", "scenario"), [("bid.cvar_weight=0", 1), ("bid.cvar_weight=1", 0), ("smpc.deterministic=true", 2)]
)
def test_smpc_offers_less_the_more_it_fears(option, scenario):
    """The 1% scenario weighs 0.01 × 114 < 10 in the mean, and 0.1 × 114 > 10 in the worst tenth."""
    expected_kw = 100 + 20 * normal_slices(settings_for().smpc)[1][scenario]
    assert offered_kw(planned("smpc", uncertain_load(option)), "reserve_up") == pytest.approx([expected_kw], abs=1e-3)


def test_cvar_equals_a_direct_calculation():
    problem = uncertain_load("bid.cvar_weight=0.5", "bid.cvar_share=0.2")
    plan = planned("smpc", problem)
    offer_kw = offered_kw(plan, "reserve_up")[0]
    load_kw = np.repeat(100 + 20 * normal_slices(problem.settings.smpc)[1], [1, 10, 78, 10, 1])
    costs = np.sort(114 * np.maximum(offer_kw - load_kw, 0) - 10 * offer_kw) / 1000
    assert costs[-1] > costs[0]
    assert plan.figures["aggregate_cvar"] == pytest.approx(costs[-20:].mean(), abs=1e-5)
    assert plan.bound == pytest.approx(0.5 * costs.mean() + 0.5 * costs[-20:].mean(), abs=1e-5)


def test_smpc_cuts_an_offer_that_only_one_battery_could_hold():
    """A full vehicle has 20 kW to spare, and a 1 kW one has had time for 3 kWh. As one battery they hold 3 kW."""

    def offer_kw(check):
        settings = settings_for(*PLAIN, "market.sustain_hours=1", f"smpc.check_cohorts={check}")
        sessions = sessions_of(settings, (0, 20, 0, 20), (0, 20, 8, 1))
        problem = problem_of(settings, grid_of(3), sessions, energy=20, reserve_down=[0, 0, 10])
        return offered_kw(planned("smpc", problem), "reserve_down")[2]

    assert offer_kw(check=False) == pytest.approx(3)
    assert offer_kw(check=True) == pytest.approx(1)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("market", "vehicles", "overrides"),
    [
        ("ercot", 40, []),
        ("pjm", 6, ["fleet.v2g=true", "chance.constraint=charge", "chance.risk=0.4"]),
        ("dk2", 40, ["market.pay_as_bid=true", "fleet.taper=true"]),
        ("gb", 40, ["fleet.v2g=true", "chance.end_band=[0.65, 0.85]"]),
    ],
)
def test_every_market_gets_valid_bids_that_serve_the_drivers(strategy, market, vehicles, overrides):
    settings = settings_for(*overrides, "solver.node_limit=1", "solver.gap=0.2", market=market)
    problem = random_problem(settings, 1, vehicles, weight=100)
    plan = planned(strategy, problem)
    assert {bid.product for bid in plan.bids} > {"energy"}
    assert {len(values) for values in (plan.power_kw, *as_signals(plan.guidance, len(plan.grid)).values())} == {
        len(problem.horizon)
    }
    assert problem.scenarios.probability @ plan.scenario_costs == pytest.approx(plan.expected_cost)
    series = {name: values[0, : len(problem.grid)] for name, values in problem.scenarios.series.items()}
    actuals = actuals_of(problem.grid, problem.fleet.sample(), **series)
    assert settle(strategy, settings, problem.grid, plan, actuals, None).totals["unmet_kwh"] < 1e-3


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_plans_repeat(strategy):
    first, second = (planned(strategy, random_problem(settings_for(market="gb"), 2, 35, weight=100)) for _ in range(2))
    assert first.bids == second.bids


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    "rows", [[], [(5, 6, 1, 7)], [(0, 1, 50, 7)]], ids=["no sessions", "none today", "out of reach"]
)
@pytest.mark.parametrize("price", [0, -30])
def test_odd_data_still_gives_a_plan(strategy, rows, price):
    settings = settings_for(*ANY_VOLUME, "chance.end_band=[0.65, 0.85]")
    problem = problem_of(settings, grid_of(2, 15), sessions_of(settings, *rows), energy=price, reserve_up=price)
    assert planned(strategy, problem).power_kw.sum() / 4 == pytest.approx(7 if rows and rows[0][0] == 0 else 0)


@pytest.mark.parametrize(
    ("strategy", "market", "rule"),
    [
        ("chance-constrained", "thran", "baseline_minutes"),
        ("capacity-ratio", "thran", "baseline_minutes"),
        ("capacity-ratio", "parker", "fixed_activation_mw"),
        ("smpc", "parker", "fixed_activation_mw"),
    ],
)
def test_a_rule_that_cannot_be_expressed_is_named(strategy, market, rule):
    with pytest.raises(UnsupportedMarketError, match=rule):
        require_support(strategy, settings_for(market=market))


def test_an_end_band_upside_down_is_refused():
    with pytest.raises(FleetbidError, match=r"chance\.end_band.*lower one first"):
        settings_for("chance.end_band=[0.85, 0.65]")


@pytest.mark.parametrize("market", ["parker", "wang", "thran"])
def test_each_papers_own_rules_backfill_across_a_clock_change(market, tmp_path):
    quick = [
        "forecast.history_days=14",
        "scenarios.draws=20",
        "scenarios.count=2",
        "chance.scenarios=2",
        "solver.gap=0.2",
    ]
    short = ["smpc.horizon_hours=1", "capacity_ratio.horizon_hours=1", "bid.lookahead_hours=2", "backfill.workers=1"]
    settings = market_settings(market, [*quick, *short])
    day = date(2024, 11, 3) if market == "wang" else date(2024, 10, 27)
    build_project(tmp_path, settings, day, day, 40)
    result = run_backfill(tmp_path, settings, day, day)
    assert not result.failures
    (row,) = result.settlements[result.settlements["strategy"] == settings.bid.strategy].itertuples()
    assert row.reserve_revenue > 0
    assert row.unmet_kwh < 1e-3


def test_the_end_band_keeps_reserve_blocks_shorter_than_the_energy_interval():
    settings = settings_for(*EXACT, "chance.end_band=[0, 1]", market="delft")
    prices = {"energy": 20, "reserve_up": [10, 0, 0, 0]}
    problem = problem_of(settings, grid_of(1, 15), sessions_of(settings, (0, 1, 2.5, 10)), **prices)
    assert planned("chance-constrained", problem).power_kw == pytest.approx([10, 0, 0, 0], abs=1e-3)
