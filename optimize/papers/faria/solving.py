"""Solving the chance-constrained model, and trying fixed offers on other scenarios.

The model starts without direction binaries, so its optimum is a lower bound. With the offers and violations fixed the
scenarios fall apart, and each one that needs binaries gets them on its own. Only if that costs more than the gap
allows do the binaries enter the whole model.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from domain.market.rules import MarketRules
from domain.market.series import KW_PER_MW
from domain.plan import SolverStatus
from domain.settings import Settings
from domain.timegrid import Floats
from optimize.model.batteries import final_kwh
from optimize.model.rounding import finished
from optimize.papers.faria.directions import add_directions, undirected
from optimize.papers.faria.inputs import Obligation, Scenario
from optimize.papers.faria.recourse import add_scenario
from optimize.papers.faria.violations import add_budget, choose_violations
from optimize.solver.engine import Method
from optimize.solver.solver import Outcome, Solver

# Each round adds binaries and solves the whole model again. After these, the plan stands with the gap that it has.
DIRECTION_ROUNDS = 25
# The share of the gap that the direction binaries may take.
DIRECTION_SHARE = 0.25


@dataclass(frozen=True)
class Recourse:
    """What one scenario does about a fixed first stage."""

    cost: float
    answer_kw: Floats
    deficit_kw: Floats
    final_kwh: Floats
    """Each battery's energy above its lower boundary."""


@dataclass(frozen=True)
class Solution:
    outcome: Outcome
    obligation: Obligation
    recourse: list[Recourse]


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Collections that find nothing would take a third of the time."""
    with PauseGC():
        yield


@_without_garbage_collection()
def solve_chance(
    model: pyo.ConcreteModel,
    first_cost: Any,
    obligation: Obligation,
    scenarios: Sequence[Scenario],
    settings: Settings,
    gap_scale: float | None = None,
) -> Solution:
    """Add the scenarios to a model of the first stage, and minimise the expected cost.

    `solver.gap` is a share of `gap_scale`, or without one of the objective.
    """
    probability = np.array([scenario.probability for scenario in scenarios])
    violations = add_budget(model, probability, obligation, settings.chance)
    model.scenario = pyo.Block(range(len(scenarios)))
    blocks = list(model.scenario.values())
    costs = [
        add_scenario(blocks[s], scenario, obligation, violations[s], settings) for s, scenario in enumerate(scenarios)
    ]
    model.objective = pyo.Objective(
        expr=first_cost + pyo.quicksum(chance * cost for chance, cost in zip(probability, costs, strict=True))
    )
    for rounds_left in reversed(range(DIRECTION_ROUNDS)):
        solver = Solver(model, settings.solver)
        relaxed = solver.relax(Method.INTERIOR if obligation.coupled else Method.USUAL, load=False)
        allowed = settings.solver.gap * (gap_scale or abs(relaxed.bound)) + 1e-6
        whole = _round(solver, model, relaxed, obligation, probability, settings, allowed * (1 - DIRECTION_SHARE))
        fixed, faults = obligation.solved(), [undirected(*pair) for pair in zip(blocks, scenarios, strict=True)]
        recourse = [
            deploy(
                scenario, fixed, settings, [round(pyo.value(z)) for z in violations[s]], allowed * DIRECTION_SHARE / 2
            )
            if faults[s]
            else _recourse(blocks[s], scenario, costs[s])
            for s, scenario in enumerate(scenarios)
        ]
        objective = pyo.value(first_cost) + float(probability @ [outcome.cost for outcome in recourse])
        proven = objective - whole.bound <= allowed
        if proven or whole.status is not SolverStatus.OPTIMAL or not any(faults) or not rounds_left:
            break
        for block, scenario, pairs in zip(blocks, scenarios, faults, strict=True):
            add_directions(block, scenario, pairs)
    status = SolverStatus.OPTIMAL if proven else whole.status if whole.status.degraded else SolverStatus.FEASIBLE
    return Solution(Outcome(status, objective, whole.bound), fixed, recourse)


def _round(
    solver: Solver,
    model: pyo.ConcreteModel,
    relaxed: Outcome,
    obligation: Obligation,
    probability: Floats,
    settings: Settings,
    absolute_gap: float,
) -> Outcome:
    """From the relaxation to whole violations, then whole offers; a small model goes on to branch and bound."""
    violated = choose_violations(solver, model, probability, settings.chance.risk)
    solver.relax(Method.INTERIOR if obligation.coupled else Method.USUAL, load=False)
    _round_offers_down(solver, model, settings.market)
    on_activation = settings.chance.constraint == "activation"
    chosen = np.array([round(pyo.value(obligation.made[t])) if on_activation else 1 for _, t in violated], float)
    solver.restrict([model.violation[at] for at in violated], chosen, chosen)
    directed = any(len(block.discharging_mode) for block in model.scenario.values())
    dived = solver.solve(absolute_gap / 2) if directed else solver.relax()
    return finished(solver, relaxed, dived, absolute_gap)


def _round_offers_down(solver: Solver, model: pyo.ConcreteModel, rules: MarketRules) -> None:
    """Rounding up would turn into deficits, which cost many times what the extra volume earns."""
    lots, lot_mw = list(model.lots.values()), rules.bid_step_mw or 1 / KW_PER_MW
    volume_mw = rules.tradable_mw(np.round(solver.values(lots) * lot_mw, 8))
    made = np.sign(volume_mw)
    solver.restrict(list(model.made.values()), made, made)
    model.made.set_values(dict(enumerate(made.astype(int).tolist())))
    if rules.bid_step_mw:
        solver.restrict(lots, np.round(volume_mw / lot_mw), np.round(volume_mw / lot_mw))


def deploy(
    scenario: Scenario,
    obligation: Obligation,
    settings: Settings,
    violations: Sequence[int] | None = None,
    absolute_gap: float = 0.0,
) -> Recourse:
    """The best answer of one scenario to a fixed first stage. Unless `violations` says so, it may ignore nothing."""
    model = pyo.ConcreteModel()
    cost = add_scenario(model, scenario, obligation, violations or [0] * len(obligation.made), settings)
    model.objective = pyo.Objective(expr=cost)
    while True:  # each pass directs at least one more of finitely many pairs
        Solver(model, settings.solver).solve(absolute_gap)
        if not (pairs := undirected(model, scenario)):
            return _recourse(model, scenario, cost)
        add_directions(model, scenario, pairs)


def _recourse(block: pyo.Block, scenario: Scenario, cost: Any) -> Recourse:
    left_kwh = np.array([pyo.value(kwh) for kwh in final_kwh(block, scenario.batteries)])
    return Recourse(pyo.value(cost), scenario.per_step(block.answer), scenario.per_step(block.deficit), left_kwh)
