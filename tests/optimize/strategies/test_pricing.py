from dataclasses import replace

import numpy as np
import pytest

from domain.fleet.boundaries import Boundaries
from domain.market.bids import Bid
from optimize.model.offers import candidate_offers
from optimize.settlement.simulation import settle
from optimize.strategies import make_plan
from optimize.strategies.pricing import draw_costs
from tests.builders import actuals_of, grid_of, plan_of, problem_of, sessions_of, settings_for

HOURLY = [f"market.{name}_minutes=60" for name in ("energy", "reserve", "dispatch")]
SETTINGS = settings_for(*HOURLY, "market.min_bid_mw=0.001", "market.bid_step_mw=0.001", "bid.cvar_share=0.1")
GRID = grid_of(2)
CAR = sessions_of(SETTINGS, (0, 2, 1000, 1000))


def drawn(count, boundaries=None, settings=SETTINGS, **series):
    problem = problem_of(settings, GRID, CAR, np.full(count, 1 / count), boundaries, **series)
    return replace(problem, draws=problem.scenarios, scenarios=problem.scenarios.expected())


def fleets(*sizes):
    """Each takes its size in MWh within the first hour at the soonest, and within the second at the latest."""
    power, energy = 1000.0 * np.outer(sizes, [1, 1]), 1000.0 * np.outer(sizes, [0, 1, 1])
    return Boundaries(GRID, power, 0 * power, power, 0 * power, energy, energy * [0, 0, 1])


@pytest.mark.parametrize("strategy", ["fleet", "energy-only", "arrival", "sdir", "smpc"])
def test_cost_and_risk_come_from_all_the_draws_though_one_scenario_is_solved(strategy):
    plan = make_plan(strategy, drawn(100, energy=np.column_stack([np.arange(1, 101), np.full(100, 500)])))
    assert len(plan.scenario_costs) == 1
    assert (plan.expected_cost, plan.cvar, plan.cost_p10, plan.cost_p90) == pytest.approx(
        (50.5, 95.5, 11, 90), rel=0.01
    )


def test_what_a_fleet_needs_beyond_the_purchase_is_imbalance():
    plan = plan_of(GRID, [1000, 0])
    assert draw_costs(plan, drawn(2, fleets(0.8, 1.2), energy=20, imbalance=50)) == pytest.approx([10, 30])
    assert draw_costs(plan, drawn(2, fleets(0.8, 1.2), energy=20)) == pytest.approx([18, 26])
    assert draw_costs(plan, drawn(2, fleets(0.8, 1.2), energy=20), at_day_ahead=True) == pytest.approx([16, 24])


def test_a_purchase_that_does_not_clear_is_made_up_as_imbalance():
    plan = replace(plan_of(GRID, [500, 0]), bids=(Bid(GRID.starts[0], GRID.ends[0], "energy", 1, 25),))
    assert draw_costs(plan, drawn(2, energy=[[20], [30]], imbalance=40)) == pytest.approx([20 - 20, 0 + 20])


def test_an_award_is_paid_where_it_clears_and_fined_where_too_few_cars_come():
    plan = plan_of(GRID, [1000, 0], (0, "reserve_up", 1000, 5))
    settings = settings_for(*HOURLY, "market.penalty_factor=2", "market.power_margin=1")
    problem = drawn(3, fleets(1, 1.25, 0.75), settings, energy=0, reserve_up=[[4], [8], [8]])
    fine = settings.market.penalty_per_mw_hour(np.array(8.0))
    assert draw_costs(plan, problem) == pytest.approx([0, -8, -0.75 * 8 + 0.25 * fine])


def test_activation_is_paid_at_the_imbalance_price_and_made_up():
    plan = plan_of(GRID, [500, 500], (0, "reserve_up", 400, 0))
    problem = drawn(2, energy=0, imbalance=[100, 20], activation_up=[[0], [0.5]])
    assert draw_costs(plan, problem) == pytest.approx([-0.1 * 60, -0.2 * 100 + 0.1 * 60])


def test_a_draw_costs_what_settlement_bills_when_it_comes_true():
    series = {"energy": [20, 35], "imbalance": [60, 10], "reserve_up": [7, 3]}
    plan = plan_of(GRID, [700, 300], (0, "reserve_up", 100, 5), (1, "reserve_up", 100, 5))
    settled = settle("fleet", SETTINGS, GRID, plan, actuals_of(GRID, CAR, **series), None).totals
    assert settled["reserve_revenue"] > 0
    assert draw_costs(plan, drawn(1, **series)) == pytest.approx([settled["total_cost"]])


@pytest.mark.parametrize("count", [1, 3, 12])
def test_an_offer_is_accepted_and_paid_as_on_the_draws_whatever_the_scenarios(count):
    price = np.random.default_rng(0).lognormal(size=(100, 1))
    problem = drawn(100, settings=settings_for(*HOURLY, "market.pay_as_bid=true"), energy=0, reserve_up=price)
    problem = replace(problem, scenarios=problem.draws.subset(slice(0, count)))
    offers = candidate_offers(problem, ["reserve_up"], np.full(2, 1000.0))
    assert len(offers) > 10
    for offer in offers:
        assert problem.scenarios.probability @ offer.accepted == pytest.approx((price >= offer.price).mean())
