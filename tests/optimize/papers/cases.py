"""Small problems for the chance-constrained, capacity-ratio and smpc strategies."""

from dataclasses import replace

import numpy as np

from domain.fleet.boundaries import cohort_boundaries
from domain.fleet.sessions import Sessions
from domain.market.bids import offered_mw
from domain.market.series import ACTIVATIONS, IMBALANCE
from domain.problem import Problem, SessionForecast
from domain.scenarios import ScenarioSet
from optimize.strategies import make_plan
from tests.builders import grid_of, random_sessions

EXACT = ("solver.gap=0", "solver.node_limit=100000")
HOURLY = ("market.dispatch_minutes=60", "market.energy_minutes=60", "market.reserve_minutes=60")
ANY_VOLUME = ("market.min_bid_mw=0", "market.bid_step_mw=0", "market.sustain_hours=0")


def planned(strategy, problem):
    """The strategy's own plan, never the fallback."""
    plan = make_plan(strategy, problem)
    assert not plan.status.degraded, plan.warnings
    return plan


def offered_kw(plan, product):
    return 1000 * offered_mw(plan.bids, product, plan.grid)


def with_days(problem, days):
    """The problem with equally likely days of sessions, one for each scenario."""
    cohort = np.repeat(np.arange(len(days)), [len(day) for day in days])
    boundaries = cohort_boundaries(Sessions.concatenate(days), problem.horizon, cohort, len(days))
    fleet = SessionForecast(days[0][:0], tuple(days), (1.0,) * len(days))
    return replace(problem, fleet=fleet, scenarios=replace(problem.scenarios, boundaries=boundaries))


def random_problem(settings, seed, vehicles, weight=1.0, hours=4):
    """Three scenarios with two hours of look-ahead. Some prices are negative and some targets out of reach."""
    random, rules = np.random.default_rng(seed), settings.market
    horizon = grid_of(hours + 2, rules.dispatch_minutes)

    def series(low, high):
        return np.repeat(random.uniform(low, high, (3, hours + 2)), 60 // rules.dispatch_minutes, axis=1)

    values = {name: series(0, 0.3) if name in ACTIVATIONS else series(5, 60) for name in rules.series}
    values["energy"] = series(-20, 90)
    del values[IMBALANCE]
    days = [random_sessions(settings, random, vehicles, hours).scaled(weight) for _ in range(3)]
    grid = grid_of(hours, rules.dispatch_minutes)
    return with_days(Problem(settings, grid, None, ScenarioSet(horizon, np.full(3, 1 / 3), values)), days)
