"""The plan for a fleet taken as known: the expected cohorts, or with foresight the vehicles themselves."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.market.rules import MarketRules
from domain.market.series import DOWN, ENERGY, KW_PER_MW, UP
from domain.market.stack import Stack
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.timegrid import Floats
from optimize.model.batteries import Batteries, add_charging, add_holding, by_step, final_kwh
from optimize.model.holding import allowance
from optimize.model.values import FINAL_ENERGY_QUANTILE

# Among plans of equal cost, charging a little sooner wins: it settles ties, and tomorrow's plan can tell.
IMPATIENCE_PER_MWH_PER_HOUR = 1e-3


def add_fleet(
    block: pyo.Block, batteries: Batteries, rules: MarketRules, products: Sequence[str], held_steps: Iterable[int]
) -> None:
    """The batteries, with the fleet's net power, discharge and each tier's `held` reserve as lists over the steps."""
    add_charging(block, batteries)
    add_holding(block, batteries, rules, products, held_steps)
    steps = batteries.steps
    block.discharging = by_step(block.discharge, steps)
    block.net = [
        charge - discharge for charge, discharge in zip(by_step(block.charge, steps), block.discharging, strict=True)
    ]
    block.held = {
        tier: [batteries.holding.share(tier) * held_kw for held_kw in by_step(reserve, steps)]
        for tier, reserve in block.reserve.items()
    }
    block.held_up, block.held_down = (block.held[Stack.of(rules).side(side)[0]] for side in (UP, DOWN))


def lookahead_cost(
    block: pyo.Block,
    batteries: Batteries,
    settings: Settings,
    prices: Mapping[str, Floats],
    products: Sequence[str],
    steps: range,
    reserve_share: float = 1.0,
) -> Any:
    """The cost of steps that are planned but not bid for, at prices per step, less the value of the final energy.

        Σ h (λ p + wear d − Σ price r) − λ* (e[T] − lower[T]),    Σ weight × r ≤ share × held

    Reserve r is free of the market's steps here. Without its revenue, every plan would favour its own day.
    """
    hours, energy_price = batteries.steps.hours, prices[ENERGY]
    offers = [(product, t) for product in products for t in steps if prices[product][t] > 0]
    block.later_reserve = pyo.Var(offers, bounds=(0, None))
    stack = Stack.of(settings.market)
    block.later_held = pyo.Constraint(range(len(stack.tiers)), steps)
    for tier in stack.tiers_for(products):
        weights = {p: allowance(stack.rules_of(p)) * weight for p in products if (weight := stack.weight(tier, p))}
        for t in steps:
            if offered := [w * block.later_reserve[p, t] for p, w in weights.items() if (p, t) in block.later_reserve]:
                block.later_held[tier.number, t] = sum(offered) - reserve_share * block.held[tier][t] <= 0
    impatience = IMPATIENCE_PER_MWH_PER_HOUR * np.cumsum(hours)
    final_price = np.quantile(batteries.steps.spread(energy_price), FINAL_ENERGY_QUANTILE) + impatience[-1]
    per_mwh = (
        pyo.quicksum(hours[t] * energy_price[t] * block.net[t] for t in steps)
        + pyo.quicksum(hours[t] * impatience[t] * block.net[t] for t in range(len(hours)))
        - pyo.quicksum(hours[t] * prices[product][t] * offer for (product, t), offer in block.later_reserve.items())
        - final_price * pyo.quicksum(final_kwh(block, batteries))
    )
    return per_mwh / KW_PER_MW + settings.fleet.wear_per_kwh * pyo.quicksum(
        hours[t] * block.discharging[t] for t in steps
    )


def lookahead_errors(block: pyo.Block, batteries: Batteries, scenarios: ScenarioSet, steps: range) -> list[Any]:
    """What each scenario's prices add to `lookahead_cost`. Their mean is zero.

    If only the delivery day's prices were at risk, a cautious plan would put off charging until tomorrow, every day.
    """
    hours = batteries.steps.hours
    block.later_net, block.final = pyo.Var(steps), pyo.Var()
    block.later_total = pyo.Constraint(steps, rule=lambda _, t: block.later_net[t] - block.net[t] == 0)
    block.final_total = pyo.Constraint(expr=block.final - pyo.quicksum(final_kwh(block, batteries)) == 0)
    error = {name: batteries.steps.mean(values - scenarios.mean(name)) for name, values in scenarios.series.items()}
    final_price = np.quantile(scenarios.values(ENERGY), FINAL_ENERGY_QUANTILE, axis=1)
    final_price -= scenarios.probability @ final_price
    return [
        (
            pyo.quicksum(hours[t] * error[ENERGY][s, t] * block.later_net[t] for t in steps)
            - pyo.quicksum(hours[t] * error[name][s, t] * offer for (name, t), offer in block.later_reserve.items())
            - final_price[s] * block.final
        )
        / KW_PER_MW
        for s in range(len(scenarios))
    ]
