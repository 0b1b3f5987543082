"""What the vehicles have already taken when the delivery day begins.

That was decided by yesterday's plan. Reading that plan would chain each day to the one before, so it is made
again in miniature, from the prices that were expected at yesterday's gate.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from domain.fleet.sessions import Sessions
from domain.problem import Problem
from domain.timegrid import Floats, TimeGrid
from optimize.model.batteries import solved_energy
from optimize.model.cohorts import cohort_batteries, cohort_of
from optimize.model.deterministic import add_fleet, lookahead_cost
from optimize.model.holding import Holding
from optimize.model.steps import Steps
from optimize.solver.engine import Method
from optimize.solver.solver import Solver

# Under `learned`, or with discharge, the whole plan leaves this share of what its miniature puts off past midnight.
# Counting on the rest would buy it on both days.
LEARNED_BACKLOG, DISCHARGE_BACKLOG = 0.85, 0.95


def charged_at_start(problem: Problem, sessions: Sessions, products: Sequence[str] = ()) -> Floats:
    """Each session's energy as the day begins, if yesterday's plan offered `products`."""
    start = problem.grid.start
    least, most = sessions.energy_range_kwh(start)
    overnight = np.flatnonzero((sessions.plug_in < start) & (sessions.plug_out > start))
    if problem.previous is None or not len(overnight):
        return np.maximum(least, 0)
    previous = problem.previous
    end = min(previous.grid.end, start + (problem.horizon.end - problem.grid.end))
    steps = Steps.of(TimeGrid(previous.grid.start, end, previous.grid.minutes), 60)
    cohort = cohort_of(sessions[overnight], steps)
    batteries = cohort_batteries(sessions[overnight], steps, cohort, Holding.of(problem.settings))
    prices = {name: steps.mean(previous.mean(name)[: len(steps.grid)]) for name in previous.series}
    products = [product for product in products if product in prices]

    model, every_step = pyo.ConcreteModel(), range(len(steps))
    add_fleet(model, batteries, problem.rules, products, every_step)
    model.cost = pyo.Objective(expr=lookahead_cost(model, batteries, problem.settings, prices, products, every_step))
    Solver(model, problem.settings.solver).relax(Method.BARE)

    edge = int(np.searchsorted(steps.edges, steps.grid.position(start)))
    lower, upper = batteries.lower_kwh[:, edge], batteries.upper_kwh[:, edge]
    share = np.clip((solved_energy(model, batteries)[:, edge] - lower) / np.maximum(upper - lower, 1e-9), 0, 1)
    if (fleet := problem.settings.fleet).learned or fleet.v2g:
        share = 1 - (LEARNED_BACKLOG if fleet.learned else DISCHARGE_BACKLOG) * (1 - share)
    least[overnight] += share[cohort] * (most - least)[overnight]
    return least


def sessions_from_start(problem: Problem, sessions: Sessions, charged_kwh: Floats) -> Sessions:
    """The sessions that touch the horizon, as if those already plugged in arrived as it begins."""
    touching = (sessions.plug_in < problem.horizon.end) & (sessions.plug_out > problem.horizon.start)
    efficiency = problem.settings.fleet.charge_efficiency
    return sessions[touching].resumed(problem.horizon.start, charged_kwh[touching], efficiency)


def sessions_in_horizon(problem: Problem, sessions: Sessions) -> Sessions:
    """The sessions as they stand at the horizon's start, and cut at its end to what cannot wait until after it."""
    sessions = sessions_from_start(problem, sessions, charged_at_start(problem, sessions, list(problem.rules.products)))
    end = problem.horizon.end
    staying = sessions.plug_out > end
    due_kwh = np.maximum(sessions.energy_range_kwh(end)[0], np.minimum(sessions.need_kwh, 0))
    return replace(
        sessions,
        plug_out=sessions.plug_out.where(~staying, end),
        need_kwh=np.where(staying, due_kwh, sessions.need_kwh),
    )
