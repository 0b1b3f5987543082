"""The operator's limits on purchases and offers, and the market's on prices."""

from dataclasses import replace

import pytest

from domain.market.bid_rules import broken_rules
from domain.market.bids import Bid, offered_mw
from optimize.strategies import make_plan
from optimize.strategies.capping import within_caps
from tests.builders import at, grid_of, plan_of, problem_of, sessions_of, settings_for

GRID = grid_of(4)


def problem_with(*overrides, kwh=2000, **series):
    settings = settings_for("market.dispatch_minutes=60", *overrides)
    return problem_of(settings, GRID, sessions_of(settings, (0, 4, kwh, 1000)), energy=[10, 20, 30, 40], **series)


@pytest.mark.parametrize("strategy", ["fleet", "energy-only", "perfect-foresight"])
def test_a_limit_on_purchases_moves_the_load_to_the_next_cheapest_hours(strategy):
    plan = make_plan(strategy, problem_with("bid.max_purchase_mw=0.6"))
    assert offered_mw(plan.bids, "energy", GRID) == pytest.approx([0.6, 0.6, 0.6, 0.2])
    assert not plan.warnings


@pytest.mark.parametrize("strategy", ["fleet", "arrival", "sdir", "smpc"])
def test_a_limit_below_the_need_holds_and_says_what_is_left_to_imbalance(strategy):
    plan = make_plan(strategy, problem_with("bid.max_purchase_mw=0.25", kwh=4000))
    assert offered_mw(plan.bids, "energy", GRID) == pytest.approx([0.25] * 4)
    assert any("leaves 3.000 MWh" in warning for warning in plan.warnings)


@pytest.mark.parametrize("strategy", ["fleet", "perfect-foresight"])
def test_a_limit_on_reserve_holds_over_all_services_and_keeps_the_dearest(strategy):
    services = 'market.services=["ecrs", "rrs"]'
    plan = make_plan(strategy, problem_with(services, "bid.max_reserve_mw=0.35", reserve_up_ecrs=50, reserve_up_rrs=90))
    assert offered_mw(plan.bids, "reserve_up_rrs", GRID).max() == pytest.approx(0.3)
    assert not offered_mw(plan.bids, "reserve_up_ecrs", GRID).any()


def test_the_steps_least_likely_to_clear_are_cut_first_and_prices_keep_within_the_markets_limits():
    problem = problem_with("bid.max_purchase_mw=1", "bid.max_reserve_mw=0.25")
    steps = [(0.5, None), (0.2, -900.0), (0.4, 9000.0), (0.3, -999.0)]
    bids = [Bid(at(0), at(1), "energy", mw, price) for mw, price in steps]
    bids.append(Bid(at(0), at(1), "reserve_up", 0.4, 1.0))
    assert len(broken_rules(bids, problem.rules, GRID)) == 3
    capped = within_caps(replace(plan_of(GRID, 0), bids=tuple(bids)), problem)
    assert [(bid.volume_mw, bid.price) for bid in capped.bids] == [(0.5, None), (0.1, -250), (0.4, 5000), (0.2, 1)]
    assert not capped.warnings
