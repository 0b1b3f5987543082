"""Weighing expected cost against the cost of the worst outcomes."""

from collections.abc import Sequence
from typing import Any

import pyomo.core as pyo

from domain.timegrid import Floats


def add_risk_objective(
    model: pyo.Block, costs: Sequence[Any], probability: Floats, weight: float, share: float, certain: Any = 0
) -> None:
    """Minimise (1 − Ω) E[cost] + Ω CVaR + a certain cost, with weight Ω and the worst share α (Thrän (20)-(22)).

    CVaR = v + Σ π[s] x[s] / α,    x[s] ≥ cost[s] − v,    x[s] ≥ 0
    """
    expected = pyo.quicksum(float(chance) * cost for chance, cost in zip(probability, costs, strict=True))
    worst = 0
    if weight:
        model.value_at_risk = pyo.Var()
        model.excess = pyo.Var(range(len(costs)), bounds=(0, None))
        model.tail = pyo.ConstraintList()
        for excess, cost in zip(model.excess.values(), costs, strict=True):
            model.tail.add(excess >= cost - model.value_at_risk)
        worst = model.value_at_risk + pyo.quicksum(probability[s] / share * x for s, x in model.excess.items())
    model.objective = pyo.Objective(expr=(1 - weight) * expected + weight * worst + certain)
