"""Plans for a fleet whose stays are only forecast, or whose sites have limits."""

from dataclasses import replace

import numpy as np
import pytest

from domain.market.bids import offered_mw
from domain.problem import SessionForecast
from optimize.model.flexibility import as_dispatched
from optimize.registry import STRATEGIES
from optimize.settlement.simulation import settle
from optimize.strategies import make_plan
from tests.builders import actuals_of, grid_of, problem_of
from tests.optimize.learned import cars_of, learned, stays_of

FREE = ("market.dispatch_minutes=60", "market.min_bid_mw=0", "market.bid_step_mw=0", "bid.price_step_error=0")
PRICE = [150] * 4 + [20] * 8
PLANNING = [name for name, strategy in STRATEGIES.items() if not strategy.foresight]


def evening(settings, risky=0, safe=40, **series):
    """Cars that plug in at the start of four dear hours. The risky ones are known to leave at any time."""
    count, random = risky + safe, np.random.default_rng(0)
    rows = [(0.01, 11, kwh, 7) for kwh in random.exponential(7, count).clip(0.1, 40)]
    kinds = [(risky, lambda hours: 0.9**hours), (safe, lambda hours: np.where(hours < 10, 0.999**hours, 0))]
    stays = [stays_of(number, staying, lambda hours: np.exp(-hours)) for number, staying in kinds]
    sessions = replace(cars_of(settings, rows, site=["depot"] * count), stays=stays[0].concatenate(stays))
    return problem_of(settings, grid_of(12), sessions, energy=PRICE, **series)


def test_only_the_energy_that_dispatch_will_put_off_is_bought_for_later():
    settings = learned(*FREE, "fleet.unmet_share=0.02")
    problem = evening(settings, risky=20)
    sessions, plan = problem.fleet.known, make_plan("energy-only", problem)
    early_kwh = plan.power_kw[:4].sum()
    # Pausing the risky cars after two hours brings the fleet's loss to about 1.1%, and after one hour over 3%.
    assert early_kwh == pytest.approx(np.minimum(sessions.need_kwh[:20], 14).sum(), rel=0.03)
    exact = make_plan("energy-only", replace(problem, settings=learned(*FREE, "fleet.knowledge=exact")))
    assert exact.power_kw[:4].sum() == pytest.approx(0, abs=1e-6)
    found = settle("energy-only", settings, problem.grid, plan, actuals_of(problem.grid, sessions, energy=PRICE), None)
    assert found.intervals["metered_kwh"][:4].sum() == pytest.approx(early_kwh, rel=0.1)


def test_a_larger_allowance_lowers_the_price_of_unmet_energy_and_the_cost():
    plans = [
        make_plan("energy-only", evening(learned(*FREE, f"fleet.unmet_share={share}"), 20)) for share in (0, 0.01, 0.2)
    ]
    assert plans[0].expected_cost > plans[1].expected_cost > plans[2].expected_cost
    assert plans[1].guidance.waiting.unmet_price > plans[2].guidance.waiting.unmet_price


@pytest.mark.parametrize("strategy", PLANNING)
def test_every_strategy_runs_under_learned_within_a_sites_limit(strategy):
    method = [f"dispatch.method={strategy}"] if strategy in ("smpc", "capacity-ratio") else []
    settings = learned(
        *FREE, *method, "fleet.min_charge_kw=1.4", "fleet.site_limits_kw={ depot = 30 }", "chance.scenarios=1"
    )
    series = {"reserve_up": 5, "reserve_down": 5}
    problem = evening(settings, risky=4, safe=12, **series)
    plan, grid = make_plan(strategy, problem), problem.grid
    assert not plan.status.degraded
    bought_kw, down_kw = (1000 * offered_mw(plan.bids, product, grid) for product in ("energy", "reserve_down"))
    assert (bought_kw + down_kw).max() <= 30 + 1e-3
    actuals = actuals_of(grid, problem.fleet.known, energy=PRICE, activation_down=0.5, **series)
    found = settle(strategy, settings, grid, plan, actuals, None, keep_vehicles=True)
    assert found.vehicles.groupby("interval_start")["set_point_kw"].sum().max() <= 30 + 1e-9
    assert found.totals["unmet_kwh"] == 0


def test_the_mean_day_keeps_within_a_limit_and_still_gets_its_energy():
    settings = learned(*FREE, "fleet.knowledge=exact", "fleet.site_limits_kw={ depot = 12 }")
    known = cars_of(settings, [(0, 4, 20, 11), (0, 12, 10, 11)], site=["depot", "elsewhere"])
    days = [cars_of(settings, [(2, 12, kwh, 11)] * 2, site=["depot"] * 2) for kwh in (10, 20)]
    problem = replace(
        problem_of(settings, grid_of(12), known, energy=PRICE), fleet=SessionForecast(known, tuple(days), (1, 1))
    )
    day = as_dispatched(problem, with_reserve=False)[0].fleet.expected()
    depot = day[np.asarray(day.site == "depot")]
    assert (depot.power_kw @ depot.connected_hours(problem.grid)).max() == pytest.approx(12)
    assert day.target_kwh.sum() == pytest.approx(20 + 10 + 30)
    assert day.power_kw[1] == 11
