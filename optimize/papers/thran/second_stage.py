"""The second stage of Thrän 2025, (19): the next interval's power for the fleet as one battery."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from domain.fleet.boundaries import Boundaries, fleet_boundaries
from domain.market.series import KW_PER_MW
from optimize.dispatch.base import Commitments
from optimize.model.batteries import Batteries
from optimize.model.steps import Steps
from optimize.papers.shared.energy_costs import add_deviation, energy_cost
from optimize.papers.shared.obligations import Obligation
from optimize.papers.shared.rolling import Expectations, Window
from optimize.papers.thran.battery import add_battery
from optimize.papers.thran.spread import normal_slices
from optimize.solver.solver import Solver


def first_step_kw(
    commitments: Commitments,
    expected: Expectations,
    window: Window,
    present: Boundaries,
    start_kwh: float,
    past_kw: Sequence[float],
    *,
    bound_to_purchase: bool,
) -> float:
    """Minimise the expected cost of energy and penalties less the end credit; all scenarios share the first step.

    `present` has the vehicles that have arrived. The scenarios differ in how many are still to come. Unless it is
    `bound_to_purchase`, the battery trades freely at the day-ahead price, as in the paper.
    """
    settings = commitments.settings
    probability, deviations = normal_slices(settings.smpc)
    scales = np.maximum(1 + deviations * expected.arrival_spread[window.intervals.start], 0)
    coming = fleet_boundaries(window.arrivals, window.grid)
    steps, obligations = Steps.of(window.grid, window.grid.minutes), awarded_obligations(commitments, window)

    model = pyo.ConcreteModel()
    model.power = pyo.Var()
    model.scenario = pyo.Block(range(len(scales)))
    costs = []
    for block, scale in zip(model.scenario.values(), scales, strict=True):
        limits = {name: (values + scale * getattr(coming, name))[None] for name, values in present.arrays().items()}
        batteries = Batteries.of(Boundaries(window.grid, **limits), steps, window.arrivals.round_trip)
        within = np.clip(start_kwh, batteries.lower_kwh[:, 0], batteries.upper_kwh[:, 0])
        batteries = replace(batteries, start_kwh=within)
        cost = add_battery(block, batteries, settings, window.price, obligations, past_kw)
        if bound_to_purchase:
            excess_kw = [kw - bought for kw, bought in zip(block.net, window.purchase_kw.tolist(), strict=True)]
            costs.append(cost + add_deviation(block, excess_kw, steps.hours, window.price))
        else:
            costs.append(cost + energy_cost(block.net, steps.hours, window.price))
        block.same_start = pyo.Constraint(expr=block.net[0] == model.power)
    model.objective = pyo.Objective(expr=pyo.quicksum(p * cost for p, cost in zip(probability, costs, strict=True)))
    solver = Solver(model, settings.solver)
    solver.relax(load=False)
    return float(solver.values([model.power])[0])


def awarded_obligations(commitments: Commitments, window: Window) -> list[Obligation]:
    """The awards that fall in the window."""
    obligations = []
    for product, award in commitments.awards.reserves.items():
        # Where reserve prices come out after delivery, the energy price stands in, so that an award is still held.
        price = np.where(award.clearing_price != 0, award.clearing_price, np.abs(commitments.awards.energy_price))
        paid = award.payment_per_hour * KW_PER_MW / np.maximum(award.volume_kw, 1e-9)
        volume_kw = window.of_day(award.volume_kw).tolist()
        penalty = window.of_day(np.maximum(paid + commitments.settings.market.penalty_per_mw_hour(price), 0)).tolist()
        obligations += [Obligation(product, t, volume_kw[t], penalty[t]) for t in np.flatnonzero(volume_kw).tolist()]
    return obligations
