"""The second stage: in each scenario, the whole fleet as one battery lives with the purchase and the awards."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.market.clearing import IMBALANCE_SPREAD_SHARE
from domain.market.series import ENERGY, IMBALANCE, KW_PER_MW
from domain.market.stack import Stack
from domain.problem import Problem
from optimize.model.activation import net_calls
from optimize.model.batteries import Batteries, add_charging, add_holding, final_kwh, net_kw
from optimize.model.offers import Offer
from optimize.model.steps import Steps


@dataclass(frozen=True)
class FirstStage:
    """The decisions that every scenario shares, as expressions on the second stage's steps."""

    offers: Sequence[Offer]
    volume_kw: Sequence[Any]
    purchase_kw: Sequence[Any]
    discharge_kw: Sequence[Any]
    final_kwh: Any
    """Planned energy at the day's end, above the lower boundary."""


def add_recourse(block: pyo.Block, problem: Problem, batteries: Batteries, first: FirstStage) -> list[Any]:
    """Each scenario's cost beyond the purchase, the planned wear and the reserve payments."""
    activation_kw, reserve_costs = _add_delivery(block, problem, batteries, first)
    add_charging(block, batteries, lambda s, t: activation_kw.get((s, t), 0))
    products = {offer.product for offer in first.offers}
    add_holding(block, batteries, problem.rules, products, {t for _, _, t in block.delivered})
    _limit_delivery(block, problem.stack, first.offers)
    deviation_costs = _add_deviation(block, problem, batteries, first)
    return [reserve + deviation for reserve, deviation in zip(reserve_costs, deviation_costs, strict=True)]


def _add_delivery(
    block: pyo.Block, problem: Problem, batteries: Batteries, first: FirstStage
) -> tuple[dict[tuple[int, int], Any], list[Any]]:
    """The part y of each award that is delivered, the activation that it brings, and their cost.

    y ≤ accepted × v,    activation = (a↓ − a↑) y,    cost = Σ h (penalty (accepted × v − y) + λᴵ activation)
    """
    steps, scenarios = batteries.steps, problem.scenarios
    called = {each: steps.mean(shares[:, : len(problem.grid)]) for each, shares in net_calls(problem).items()}
    activation_price = steps.mean(scenarios.values(IMBALANCE, scenarios.values(ENERGY))[:, : len(problem.grid)])
    awards = _awards(first, steps)
    block.delivered = pyo.Var(list(awards), bounds=(0, None))
    block.awarded = pyo.Constraint(list(awards), rule=lambda _, *at: block.delivered[at] <= awards[at])
    activation_kw: dict[tuple[int, int], Any] = defaultdict(float)
    costs: list[list[Any]] = [[] for _ in range(len(scenarios))]
    for (i, s, t), delivered in block.delivered.items():
        offer, weight = first.offers[i], steps.hours[t] / KW_PER_MW
        share = called[offer.product][s, t]
        activation_kw[s, t] += float(share) * delivered
        per_delivered = float(weight * (activation_price[s, t] * share - offer.penalty[s]))
        costs[s] += [float(weight * offer.penalty[s]) * awards[i, s, t], per_delivered * delivered]
    return activation_kw, [pyo.quicksum(terms) for terms in costs]


def _awards(first: FirstStage, steps: Steps) -> dict[tuple[int, int, int], Any]:
    """Σ accepted × v by offer, scenario and step. Offers whose shortfall costs the same go under the first of them."""
    awards: dict[tuple[int, int, int], Any] = defaultdict(int)
    leaders: dict[tuple[str, int, bytes], int] = {}
    for i, (offer, volume_kw) in enumerate(zip(first.offers, first.volume_kw, strict=True)):
        leader = leaders.setdefault((offer.product, offer.block.start, offer.penalty.tobytes()), i)
        for s, t in product(np.flatnonzero(offer.accepted).tolist(), steps.covering(offer.block)):
            awards[leader, s, t] += float(offer.accepted[s]) * volume_kw
    return awards


def _limit_delivery(block: pyo.Block, stack: Stack, offers: Sequence[Offer]) -> None:
    """Σ weight × y ≤ held, in each tier."""
    block.backed, products = pyo.ConstraintList(), {offer.product for offer in offers}
    for tier in stack.tiers_for(products):
        delivered, weights = defaultdict(list), {each: stack.weight(tier, each) for each in products}
        for (i, s, t), volume in block.delivered.items():
            if weight := weights[offers[i].product]:
                delivered[s, t].append(weight * volume)
        for at, volumes in delivered.items():
            block.backed.add(pyo.quicksum(volumes) <= block.reserve[tier].get(at, 0))


def _add_deviation(block: pyo.Block, problem: Problem, batteries: Batteries, first: FirstStage) -> list[Any]:
    """Power over and under the purchase, and discharge beyond the plan's.

        set point = purchase + over − under
        cost = Σ h (λ̄ (over − under) + σ (over + under) + wear × further discharge) − λ̄ (final − planned final)

    Whatever its hour, a deviation costs the scenario's mean price λ̄ made worse by σ, so none is ever a bet.
    """
    hours, count = batteries.steps.hours.tolist(), len(batteries)
    every = [(s, t) for s in range(count) for t in range(len(hours))]
    block.over, block.under = pyo.Var(every, bounds=(0, None)), pyo.Var(every, bounds=(0, None))
    block.deviation = pyo.Constraint(
        every, rule=lambda _, s, t: net_kw(block, s, t) == first.purchase_kw[t] + block.over[s, t] - block.under[s, t]
    )
    block.further = pyo.Var(list(block.discharge), bounds=(0, None))
    block.beyond_plan = pyo.Constraint(
        list(block.discharge), rule=lambda _, s, t: block.further[s, t] >= block.discharge[s, t] - first.discharge_kw[t]
    )
    price = problem.scenarios.values(ENERGY)[:, : len(problem.grid)] / KW_PER_MW
    mean, spread = price.mean(axis=1).tolist(), (IMBALANCE_SPREAD_SHARE * np.abs(price).mean(axis=1)).tolist()
    costs = [[-mean[s] * (final - first.final_kwh)] for s, final in enumerate(final_kwh(block, batteries))]
    for s, t in every:
        costs[s].append(
            hours[t] * ((mean[s] + spread[s]) * block.over[s, t] - (mean[s] - spread[s]) * block.under[s, t])
        )
    for (s, t), further in block.further.items():
        costs[s].append(hours[t] * problem.settings.fleet.wear_per_kwh * further)
    return [pyo.quicksum(terms) for terms in costs]
