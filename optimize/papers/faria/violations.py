"""Constraints that a scenario may violate, and the budget of allowed violations (Faria 2019, (3.30) to (3.60))."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from domain.settings.studies import ChanceSettings
from domain.timegrid import Floats
from optimize.papers.faria.inputs import Obligation
from optimize.solver.solver import Solver


class Term(NamedTuple):
    """An expression and its range."""

    value: Any
    least: float
    most: float


class Violable:
    """The constraints of a block that hold unless a binary z is one."""

    def __init__(self, block: pyo.Block, settings: ChanceSettings) -> None:
        block.violable = self._rows = pyo.ConstraintList()
        block.products = self._products = pyo.VarList()
        self._mccormick = settings.formulation == "mccormick"

    def add(self, terms: Sequence[Term], violation: Any, *, equal: bool = False) -> None:
        """Σ x ≤ 0, or with `equal` Σ x = 0, unless z = 1. `violation` is z, or its fixed value.

        Big-M:      z Σ least ≤ Σ x ≤ z Σ most, with the smallest constants that leave Σ x free
        McCormick:  Σ (x − x̃) = 0, with x̃ = x z
        """
        total = sum(term.value for term in terms)
        if isinstance(violation, int):
            if not violation:
                self._rows.add(total == 0 if equal else total <= 0)
        elif self._mccormick:
            kept = total - sum(self._product(term, violation) for term in terms)
            self._rows.add(kept == 0 if equal else kept <= 0)
        else:
            self._rows.add(total <= sum(term.most for term in terms) * violation)
            if equal:
                self._rows.add(total >= sum(term.least for term in terms) * violation)

    def _product(self, term: Term, violation: Any) -> Any:
        """least z ≤ x̃ ≤ most z,    least (1 − z) ≤ x − x̃ ≤ most (1 − z): exact, since z is binary."""
        product = self._products.add()
        for part, share in ((product, violation), (term.value - product, 1 - violation)):
            self._rows.add(part >= term.least * share)
            self._rows.add(part <= term.most * share)
        return product


def add_budget(
    model: pyo.Block, probability: Floats, obligation: Obligation, settings: ChanceSettings
) -> list[list[Any]]:
    """Scenarios by steps: the binary z, or zero where the scenario may violate nothing.

        Σ π[s] z[s,t] ≤ ε Y[t],    z[s,t] ≤ Y[t]

    Without an offer (Y = 0) there is no activation to ignore. Saying so keeps the relaxation from spending a whole
    budget on a fraction of an offer. The charge balance may be violated in any step, so there Y is one.
    """
    on_activation = settings.constraint == "activation"
    steps = [t for t, most_kw in enumerate(obligation.most_kw) if most_kw or not on_activation]
    light = np.flatnonzero(probability <= settings.risk + 1e-9).tolist() if settings.risk else []
    budget = settings.risk + 1e-9
    if light and np.ptp(probability[light]) < 1e-12 < probability[light[0]]:
        budget -= budget % probability[light[0]]  # only whole scenarios fit
    model.violation = pyo.Var(light, steps, within=pyo.Binary)
    model.budget = pyo.ConstraintList()
    for t in steps if light else ():
        made = obligation.made[t] if on_activation else 1
        model.budget.add(pyo.quicksum(probability[s] * model.violation[s, t] for s in light) <= budget * made)
        for s in light if on_activation else ():
            model.budget.add(model.violation[s, t] <= made)
    violations: list[list[Any]] = [[0] * len(obligation.most_kw) for _ in probability]
    for (s, t), violation in model.violation.items():
        violations[s][t] = violation
    return violations


def choose_violations(solver: Solver, model: pyo.Block, probability: Floats, risk: float) -> list[tuple[int, int]]:
    """Spend each step's budget on the scenarios that the relaxation violates most, and forbid all others."""
    relaxed = dict(zip(model.violation, np.round(solver.values(model.violation.values()), 6), strict=True))
    spent: dict[int, float] = {}
    chosen = []
    for s, t in sorted(relaxed, key=lambda at: -relaxed[at]):
        if spent.get(t, 0) + probability[s] <= risk + 1e-9:
            spent[t] = spent.get(t, 0) + probability[s]
            chosen.append((s, t))
    solver.restrict([model.violation[at] for at in relaxed.keys() - set(chosen)], 0, 0)
    return chosen
