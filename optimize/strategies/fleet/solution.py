"""What a solved program tells dispatch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from domain.guidance import Guidance, ShadowPrices
from domain.market.series import DOWN, DOWNWARD, KW_PER_MW, UP, UPWARD, plain
from domain.problem import Problem
from domain.timegrid import Floats, hours_since
from optimize.model.batteries import solved_energy
from optimize.model.delivery import share_when_bid
from optimize.model.expected import ExpectedFleet
from optimize.model.guidance import look_ahead_guidance
from optimize.model.steps import Steps
from optimize.solver.solver import Solver


def shadow_prices(
    solver: Solver, model: pyo.Block, steps: Steps, expected_price: Floats, share: Floats
) -> ShadowPrices:
    """What the plan would pay for energy and for held reserve in each interval. Dispatch ranks vehicles by them."""
    energy, today = steps.mean(expected_price), len(model.covered)
    # A kWh consumed is bought, and also adds to what the plan leaves in the vehicles at the day's end.
    left_value = solver.duals([model.left])[0]
    energy[:today] = (solver.duals(model.covered.values()) / steps.hours[:today] + left_value) * KW_PER_MW
    values = np.zeros((len(model.held), len(steps)))
    for (tier, t), dual in zip(model.dependable, solver.duals(model.dependable.values()), strict=True):
        values[tier, t] = -dual * steps.least(share)[t] / steps.hours[t] * KW_PER_MW
    for (tier, t), dual in zip(model.later_held, solver.duals(model.later_held.values()), strict=True):
        values[tier, t] = -dual * float(np.median(share)) / steps.hours[t] * KW_PER_MW
    within_step = expected_price - steps.spread(steps.mean(expected_price))
    up, down = (steps.spread(values[[tier.number for tier in model.held if tier.side == side]]) for side in (UP, DOWN))
    return ShadowPrices(steps.spread(energy) + within_step, up, down)


def solved_guidance(
    model: pyo.Block, problem: Problem, fleet: ExpectedFleet, share: Floats, lost_share: Floats, energy_weight: float
) -> Guidance:
    """For the dispatcher that looks ahead, with the reserve and the discharge that the model planned."""
    steps = fleet.cohorts.steps
    guidance = look_ahead_guidance(problem, fleet.sessions, share_when_bid(problem, share), lost_share)
    assert guidance.look_ahead
    look_ahead = replace(
        guidance.look_ahead,
        intended_up_kw=_intended_kw(model, problem, steps, share, UPWARD),
        intended_down_kw=_intended_kw(model, problem, steps, share, DOWNWARD),
        discharge_kw=steps.spread(np.array([pyo.value(kw) for kw in model.discharging], float)),
        energy_weight=energy_weight,
    )
    return replace(guidance, look_ahead=look_ahead)


def _intended_kw(model: pyo.Block, problem: Problem, steps: Steps, share: Floats, side: Sequence[str]) -> Floats:
    """Services by intervals: the look-ahead's reserve as the next day's bids would offer it, at their own share."""
    correction = share_when_bid(problem, share) / max(float(np.median(share)), 1e-6)
    stack = problem.stack
    planned_kw = np.zeros((len(stack.services), len(steps)))
    for (product, t), offer in model.later_reserve.items():
        planned_kw[stack.row(product), t] += offer.value * (plain(product) in side)
    planned_mw = steps.spread(planned_kw) * correction / KW_PER_MW
    return (
        np.array([each.tradable_mw(mw) for each, mw in zip(stack.services.values(), planned_mw, strict=True)])
        * KW_PER_MW
    )


def remaining_kwh(model: pyo.Block, problem: Problem, fleet: ExpectedFleet) -> Floats:
    """What the connected vehicles are planned to still need as each interval begins."""
    sessions, grid = fleet.sessions, problem.horizon
    charged_kwh = np.interp(
        np.arange(len(grid)), fleet.cohorts.steps.edges, solved_energy(model, fleet.cohorts).sum(axis=0)
    )
    arrived = np.ceil(hours_since(grid.start, sessions.plug_in) / grid.step_hours).astype(np.int64)
    demand_kwh = np.bincount(arrived, sessions.target_kwh, len(grid)).cumsum()[: len(grid)]
    return np.asarray(demand_kwh - charged_kwh)
