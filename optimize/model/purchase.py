"""Tying the purchase and the reserve offers to what the fleet is planned to do."""

from collections.abc import Sequence
from typing import Any

import pyomo.core as pyo

from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, DOWN, DOWNWARD, UP, UPWARD
from domain.problem import Problem
from domain.timegrid import Floats
from optimize.model.activation import called_discharge
from optimize.model.offers import Offer, offers_at
from optimize.model.steps import Steps


def called_discharge_kwh(model: pyo.Block, problem: Problem, offers: Sequence[Offer]) -> Any:
    """The day's expected discharge in answer to activation."""
    hours, probability = called_discharge(problem) * problem.grid.step_hours, problem.scenarios.probability
    return pyo.quicksum(
        float(probability @ offer.accepted * hours[offer.block].sum()) * volume
        for offer, volume in zip(offers, model.volume_kw, strict=True)
        if offer.product in UPWARD
    )


def add_purchase(
    model: pyo.Block,
    problem: Problem,
    steps: Steps,
    offers: Sequence[Offer],
    share: Floats,
    lost_share: Floats | None = None,
) -> None:
    """The purchase x covers the fleet's consumption, and offers fit the dependable share ρ of what it holds.

        x + expected activation = Σ (c − d),    Σ v ≤ ρ × held

    Activation is not part of the set point, so held reserve is corrected by activation / m. Energy that
    activation loses in the batteries, as `lost_share` of the upward award, is bought like energy that it holds back.
    """
    today, scenarios = steps.covering(slice(0, len(problem.grid))), problem.scenarios
    called = {
        UPWARD: -steps.mean(scenarios.values(ACTIVATION_UP) + (0 if lost_share is None else lost_share)),
        DOWNWARD: steps.mean(scenarios.values(ACTIVATION_DOWN)),
    }
    model.purchase = pyo.Var(today, bounds=(None if problem.settings.fleet.v2g else 0, None))
    model.covered = pyo.ConstraintList()
    model.dependable = pyo.Constraint((UP, DOWN), today)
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
            (UP, UPWARD, model.held_up[t] - shift),
            (DOWN, DOWNWARD, model.held_down[t] + shift),
        ):
            if offered[side]:
                model.dependable[name, t] = (
                    pyo.quicksum(model.volume_kw[i] for i in offered[side]) - share[t] * held <= 0
                )
