"""The cost of energy: at the day-ahead price, and away from the purchase at prices that make it no bet."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.market.clearing import IMBALANCE_SPREAD_SHARE
from domain.market.series import KW_PER_MW
from domain.timegrid import Floats

# Per MWh: keeps a deviation worse than none when prices are zero, and a late one better than an early one.
LEAST_SPREAD = 0.1


def energy_cost(power_kw: Sequence[Any], hours: Floats, price: Floats) -> Any:
    """Σ h λ p"""
    return pyo.quicksum(cost * kw for cost, kw in zip((hours * price / KW_PER_MW).tolist(), power_kw, strict=True))


def add_deviation(
    block: pyo.Block,
    excess_kw: Sequence[Any],
    hours: Floats,
    price: Floats,
    over_share: float = IMBALANCE_SPREAD_SHARE,
    under_share: float = IMBALANCE_SPREAD_SHARE,
) -> Any:
    """The cost of each step's set point less its purchase (Wang 2022, (1), (2), (19)). The shares are α − 1, 1 − β.

        excess = over − under
        cost = Σ h (max(λ + (α − 1) |λ|, λ̄) over − min(λ − (1 − β) |λ|, λ̄) under)

    Holding each price on its side of the mean λ̄ leaves no gain in moving energy between hours.
    """
    every, mean = range(len(hours)), np.average(price, weights=hours)
    margin = LEAST_SPREAD * np.linspace(2, 1, len(hours))
    over_price = np.maximum(price + over_share * np.abs(price), mean) + margin
    under_price = np.minimum(price - under_share * np.abs(price), mean) - margin
    block.over, block.under = pyo.Var(every, bounds=(0, None)), pyo.Var(every, bounds=(0, None))
    block.deviation = pyo.Constraint(every, rule=lambda _, t: excess_kw[t] == block.over[t] - block.under[t])
    over_kw, under_kw = list(block.over.values()), list(block.under.values())
    return energy_cost(over_kw, hours, over_price) - energy_cost(under_kw, hours, under_price)
