"""Tying the purchase and the reserve offers to what the fleet is planned to do."""

from collections.abc import Sequence

import pyomo.environ as pyo

from domain.problem import Problem
from domain.series import ACTIVATION_DOWN, ACTIVATION_UP, DOWNWARD, UPWARD
from domain.timegrid import Floats
from optimize import signals
from optimize.fleet.offers import Offer, offers_at
from optimize.fleet.steps import Steps


def add_purchase(model: pyo.Block, problem: Problem, steps: Steps, offers: Sequence[Offer], share: Floats) -> None:
    """The purchase x covers the fleet's consumption, and offers fit the dependable share ρ of what it holds.

        x + expected activation = Σ (c − d),    Σ v ≤ ρ × held

    Activation is not part of the set point, so held reserve is corrected by activation / m.
    """
    today, scenarios = steps.covering(slice(0, len(problem.grid))), problem.scenarios
    called = {
        UPWARD: -steps.mean(scenarios.values(ACTIVATION_UP)),
        DOWNWARD: steps.mean(scenarios.values(ACTIVATION_DOWN)),
    }
    model.purchase = pyo.Var(today, bounds=(None if problem.settings.fleet.v2g else 0, None))
    model.covered = pyo.ConstraintList()
    model.dependable = pyo.Constraint((signals.UP_VALUE, signals.DOWN_VALUE), today)
    for t in today:
        offered = {side: offers_at(offers, steps.intervals(t), side) for side in called}
        activation = pyo.quicksum(
            float(scenarios.probability @ (offers[i].accepted * called[side][:, t])) * model.volume_kw[i]
            for side in called
            for i in offered[side]
        )
        model.covered.add(model.purchase[t] + activation - model.net[t] == 0)
        shift = activation / problem.rules.power_margin
        for name, side, held in (
            (signals.UP_VALUE, UPWARD, model.held_up[t] - shift),
            (signals.DOWN_VALUE, DOWNWARD, model.held_down[t] + shift),
        ):
            if offered[side]:
                model.dependable[name, t] = (
                    pyo.quicksum(model.volume_kw[i] for i in offered[side]) - share[t] * held <= 0
                )
