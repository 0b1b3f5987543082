"""The papers' strategies as `bid` and `backfill` run them: on a problem with draws."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

from domain.problem import SessionForecast
from optimize.settlement.simulation import settle
from tests.builders import actuals_of, grid_of, problem_of, sessions_of, settings_for
from tests.optimize.papers.cases import ANY_VOLUME, EXACT, HOURLY, offered_kw, planned, random_problem, with_days
from tests.optimize.papers.delft.cases import market_problem

KNOWN_SESSIONS = ("sdir", "ddir", "lagrangian", "greedy", "virtual-battery")
PAPERS = (*KNOWN_SESSIONS, "chance-constrained", "capacity-ratio", "smpc")
QUICK = ("solver.node_limit=1", "solver.gap=0.2", "sdir.effort=0.01")


def forecast(problem):
    return replace(problem, draws=problem.scenarios)


def reserve_bids(plan):
    return {(bid.product, bid.interval_start, bid.price): bid.volume_mw for bid in plan.bids if bid.product != "energy"}


def uncertain_load(*overrides, **series):
    """An hour's load of 120 or 80 kW, all of which can be shed. A shortfall only forfeits its payment."""
    options = (*EXACT, *HOURLY, *ANY_VOLUME, "market.penalty_factor=0", "capacity_ratio.up=1", "chance.risk=0.5")
    settings = settings_for(*options, "market.reserves=['reserve_up']", *overrides)
    days = [sessions_of(settings, (0, 1, kw, kw)) for kw in (120, 80)]
    return with_days(problem_of(settings, grid_of(1), days[0], [0.5, 0.5], energy=20, reserve_up=10, **series), days)


@pytest.mark.parametrize("strategy", PAPERS)
@pytest.mark.parametrize("probability", [0.9, 0.99])
def test_the_offer_is_cut_by_hand(strategy, probability):
    """A fifth of the mean fleet may be missing, and dispatch loses its own share at half the accepted risk."""
    problem = uncertain_load(f"bid.delivery_probability={probability}")
    dependable_kw = 100 * (1 - np.hypot(0.2, 0.07 * student.ppf(1 - (1 - probability) / 2, 3)))
    published_kw = offered_kw(planned(strategy, problem), "reserve_up")
    plan = planned(strategy, forecast(problem))
    assert offered_kw(plan, "reserve_up") == pytest.approx(np.minimum(published_kw, dependable_kw), abs=1e-2)
    assert plan.figures["published_reserve_mwh"] == pytest.approx(published_kw.sum() / 1000)
    assert offered_kw(plan, "energy") == pytest.approx([100])


def test_a_method_for_known_sessions_would_buy_for_the_one_day_that_it_drew():
    assert offered_kw(planned("sdir", uncertain_load()), "energy") == pytest.approx([120])


def test_the_purchase_leaves_room_for_the_expected_activation():
    settings = settings_for(*EXACT, *HOURLY, *ANY_VOLUME, "market.reserves=['reserve_down']")
    days = [sessions_of(settings, (0, 1, 50, 100))] * 2
    problem = problem_of(settings, grid_of(1), days[0], [0.5, 0.5], energy=20, reserve_down=30, activation_down=0.25)
    plan = planned("capacity-ratio", forecast(with_days(problem, days)))
    assert offered_kw(plan, "reserve_down") == pytest.approx([20])
    assert offered_kw(plan, "energy") == pytest.approx([50 - 0.25 * 20])


def test_the_operators_cap_moves_load_to_the_dearer_hour():
    settings = settings_for(*EXACT, *HOURLY, "bid.max_purchase_mw=0.06")
    days = [sessions_of(settings, (0, 2, 100, 100))] * 2
    problem = with_days(problem_of(settings, grid_of(2), days[0], [0.5, 0.5], energy=[20, 30]), days)
    assert offered_kw(planned("greedy", forecast(problem)), "energy") == pytest.approx([60, 40])


@pytest.mark.parametrize(
    ("strategy", "market", "overrides"),
    [
        ("sdir", "ercot", ["sdir.redispatch=false", "market.unmet_per_mwh=60"]),
        ("ddir", "dk2", ["market.pay_as_bid=true", "fleet.taper=true"]),
        ("greedy", "gb", ["fleet.v2g=true"]),
        ("chance-constrained", "ercot", ["chance.scenarios=3"]),
        ("chance-constrained", "parker", ["chance.scenarios=3", "market.penalty_factor=1"]),
        ("capacity-ratio", "wang", ["capacity_ratio.up=0.9", "capacity_ratio.down=1"]),
        ("smpc", "thran", []),
        ("smpc", "pjm", ["fleet.v2g=true"]),
    ],
)
def test_bids_keep_their_prices_and_never_grow(strategy, market, overrides):
    settings = settings_for(*QUICK, *overrides, market=market)
    problem = random_problem(settings, 1, 25, weight=100)
    published, plan = reserve_bids(planned(strategy, problem)), planned(strategy, forecast(problem))
    assert reserve_bids(plan)
    assert all(volume <= published[bid] + 1e-9 for bid, volume in reserve_bids(plan).items())
    series = {name: values[0, : len(problem.grid)] for name, values in problem.scenarios.series.items()}
    actuals = actuals_of(problem.grid, problem.fleet.sample(), **series)
    assert settle(strategy, settings, problem.grid, plan, actuals, None).totals["unmet_kwh"] < 1e-3


def test_a_symmetric_offer_stays_symmetric_when_it_is_cut():
    problem = random_problem(settings_for(*QUICK, "bid.delivery_probability=0.97"), 1, 25, weight=100)
    plan = planned("chance-constrained", forecast(problem))
    assert 0 < plan.figures["reserve_mwh"] < plan.figures["published_reserve_mwh"]
    assert offered_kw(plan, "reserve_up") == pytest.approx(offered_kw(plan, "reserve_down"))


def test_the_capacity_ratio_holds_for_the_new_purchase():
    settings = settings_for(*QUICK, market="wang")
    problem = random_problem(settings, 2, 25, weight=100)
    series = {name: values for name, values in problem.scenarios.series.items() if "activation" not in name}
    plan = planned("capacity-ratio", forecast(replace(problem, scenarios=replace(problem.scenarios, series=series))))
    assert offered_kw(plan, "reserve_up").any()
    assert (offered_kw(plan, "reserve_up") <= 0.2 * offered_kw(plan, "energy") + 1e-3).all()


def test_the_known_vehicles_schedule_is_cut_with_the_bids():
    problem = uncertain_load("bid.delivery_probability=0.99")
    booked = sessions_of(problem.settings, (0, 1, 10, 10), charger="booked")
    problem = replace(problem, fleet=replace(problem.fleet, known=booked))
    before, after = planned("sdir", problem), planned("sdir", forecast(problem))
    kept = offered_kw(after, "reserve_up") / offered_kw(before, "reserve_up")
    assert kept < 1
    assert after.schedule["up_kw"].tolist() == pytest.approx(before.schedule["up_kw"] * kept)


def test_booked_sessions_alone_keep_their_plan():
    problem = uncertain_load()
    booked = replace(problem, fleet=SessionForecast(problem.fleet.sample()))
    assert planned("sdir", forecast(booked)).bids == planned("sdir", booked).bids


def test_the_default_dispatcher_is_told_what_lies_ahead_and_a_rolling_one_what_it_needs():
    assert planned("greedy", forecast(uncertain_load())).guidance.look_ahead
    assert planned("greedy", forecast(uncertain_load("dispatch.method=smpc"))).guidance.rolling


def test_the_heuristics_differ_only_where_a_price_moves_the_batteries():
    """They choose nothing but prices, and with a dispatcher each block has one price worth bidding."""

    def distinct(redispatch):
        problem = market_problem("delft", 4, f"sdir.redispatch={redispatch}")
        plans = [planned(name, problem) for name in ("lagrangian", "greedy", "virtual-battery")]
        assert all(reserve_bids(plan) for plan in plans)
        return len({plan.bids for plan in plans})

    assert distinct("true") == 1
    assert distinct("false") > 1
