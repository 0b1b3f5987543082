"""Small random problems for the strategies that bid for known sessions."""

from dataclasses import replace

import numpy as np

from domain.problem import SessionForecast
from tests.builders import grid_of, problem_of, random_sessions, sessions_of, settings_for
from tests.optimize.papers.cases import EXACT

METHODS = ["sdir", "ddir", "lagrangian", "greedy", "virtual-battery"]


def random_market(settings, grid, sessions, random, count, without=()):
    """Reserve prices are whole numbers, so that scenarios tie."""
    shape = (count, len(grid))
    hourly = np.repeat(random.uniform(-5, 70, (count, len(grid))), 60 // grid.minutes, axis=1)[:, : len(grid)]
    series = {
        "energy": hourly,
        "imbalance": random.uniform(-20, 120, shape),
        "activation_up": random.uniform(0, 0.8, shape),
        "activation_down": random.uniform(0, 0.8, shape),
    } | {product: random.integers(0, 6, shape) * 9.0 for product in settings.market.reserves}
    series = {name: values for name, values in series.items() if name not in without}
    return problem_of(settings, grid, sessions, random.dirichlet(np.full(count, 5)), **series)


def paper_problem(seed, *overrides, rows=((0, 1, 0, 7), (0.5, 1.25, 0, 11))):
    """Two nearly full vehicles for a few quarter hours, under the papers' rules."""
    random = np.random.default_rng(seed)
    settings = settings_for("fleet.wear_per_kwh=0.004", *EXACT, *overrides, market="delft")
    arrival = random.uniform(21, 24, len(rows))
    sessions = sessions_of(settings, *rows, battery_kwh=30.0, arrival_kwh=arrival, required_kwh=arrival + 1.5)
    return random_market(settings, grid_of(2, 15), sessions, random, 3)


def market_problem(market, seed, *overrides, count=8, without=()):
    """Three hours to bid for and one of look-ahead, with volumes scaled down to a few vehicles."""
    random = np.random.default_rng(seed)
    small = ["market.min_bid_mw=0.004", "market.bid_step_mw=0.002"][: 1 if market == "delft" else 2]
    settings = settings_for(*small, "sdir.effort=0.03", "solver.gap=10", *overrides, market=market)
    minutes = settings.market.dispatch_minutes
    sessions = random_sessions(settings, random, count, 3)
    problem = random_market(settings, grid_of(4, minutes), sessions, random, 3, without)
    return replace(problem, grid=grid_of(3, minutes))


def with_guesses(problem, seed, count):
    guess = random_sessions(problem.settings, np.random.default_rng(seed), count, 3)
    return replace(problem, fleet=SessionForecast(problem.fleet.known, (guess,), (1.2,)))
