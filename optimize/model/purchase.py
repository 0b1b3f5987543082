"""Tying the purchase and the reserve offers to what the fleet is planned to do."""

from collections.abc import Sequence
from typing import Any

import pyomo.core as pyo

from domain.market.series import RESERVES, UP, serves
from domain.problem import Problem
from domain.timegrid import Floats
from optimize.model.activation import called_discharge, net_calls
from optimize.model.holding import allowance
from optimize.model.offers import Offer, offers_at
from optimize.model.steps import Steps


def called_discharge_kwh(model: pyo.Block, problem: Problem, offers: Sequence[Offer]) -> Any:
    """The day's expected discharge in answer to activation."""
    hours, probability = called_discharge(problem) * problem.grid.step_hours, problem.scenarios.probability
    return pyo.quicksum(
        float(probability @ offer.accepted * hours[problem.stack.row(offer.product), offer.block].sum()) * volume
        for offer, volume in zip(offers, model.volume_kw, strict=True)
        if serves(offer.product, UP)
    )


def add_purchase(
    model: pyo.Block,
    problem: Problem,
    steps: Steps,
    offers: Sequence[Offer],
    share: Floats,
    lost_share: Floats | None = None,
    *,
    foresight: bool = False,
) -> None:
    """The purchase x covers the fleet's consumption, and offers fit the dependable share ρ of what it holds.

        x + expected activation = Σ (c − d),    Σ weight × v ≤ ρ × held, in each tier

    Activation is not part of the set point, so held reserve is corrected by activation / m. Energy that
    activation loses in the batteries, as `lost_share` of each upward award, is bought like energy that it holds back.

    Where vehicles hold what their energy allows, the correction is h activation / s. With `foresight`, the calls and
    the vehicles are the true ones: offers must fit under both corrections, and need no allowance for cohorts.
    """
    today, scenarios = steps.covering(slice(0, len(problem.grid))), problem.scenarios
    stack, products = problem.stack, list(dict.fromkeys(offer.product for offer in offers))
    called = {product: steps.mean(shares) for product, shares in net_calls(problem, lost_share).items()}
    extra = {each: 1 if foresight else allowance(stack.rules_of(each)) for each in products}
    weights = {tier: {p: extra[p] * stack.weight(tier, p) for p in products} for tier in stack.tiers_for(products)}
    model.purchase = pyo.Var(today, bounds=(None if problem.settings.fleet.v2g else 0, None))
    model.covered, model.sustainable = pyo.ConstraintList(), pyo.ConstraintList()
    model.dependable = pyo.Constraint(range(len(stack.tiers)), today)
    for t in today:
        offered = [(offers[i], model.volume_kw[i]) for i in offers_at(offers, steps.intervals(t), RESERVES)]
        activation = pyo.quicksum(
            float(scenarios.probability @ (offer.accepted * called[offer.product][:, t])) * kw for offer, kw in offered
        )
        model.covered.add(model.purchase[t] + activation - model.net[t] == 0)
        for tier, weight in weights.items():
            if taken := [weight[offer.product] * kw for offer, kw in offered if weight[offer.product]]:
                spare = share[t] * model.held[tier][t] - pyo.quicksum(taken)
                model.dependable[tier.number, t] = share[t] * tier.sign / tier.margin * activation - spare <= 0
                if foresight and tier.sustain_hours:
                    model.sustainable.add(tier.sign * steps.hours[t] / tier.sustain_hours * activation <= spare)
