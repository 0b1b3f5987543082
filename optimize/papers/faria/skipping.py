"""Constraints that a scenario may skip, and the budget for skipping (Faria 2019, (3.30) to (3.60))."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from domain.settings.studies import ChanceSettings
from domain.timegrid import Floats
from optimize.papers.faria.case import Promise
from optimize.solver.solver import Solver


class Term(NamedTuple):
    """An expression and its range."""

    value: Any
    least: float
    most: float


class Skippable:
    """The constraints of a block that hold unless a binary z is one."""

    def __init__(self, block: pyo.Block, settings: ChanceSettings) -> None:
        block.skippable = self._rows = pyo.ConstraintList()
        block.products = self._products = pyo.VarList()
        self._mccormick = settings.formulation == "mccormick"

    def add(self, terms: Sequence[Term], skip: Any, *, equal: bool = False) -> None:
        """Σ x ≤ 0, or with `equal` Σ x = 0, unless z = 1. `skip` is z, or its fixed value.

        Big-M:      z Σ least ≤ Σ x ≤ z Σ most, with the smallest constants that leave Σ x free
        McCormick:  Σ (x − x̃) = 0, with x̃ = x z
        """
        total = sum(term.value for term in terms)
        if isinstance(skip, int):
            if not skip:
                self._rows.add(total == 0 if equal else total <= 0)
        elif self._mccormick:
            kept = total - sum(self._product(term, skip) for term in terms)
            self._rows.add(kept == 0 if equal else kept <= 0)
        else:
            self._rows.add(total <= sum(term.most for term in terms) * skip)
            if equal:
                self._rows.add(total >= sum(term.least for term in terms) * skip)

    def _product(self, term: Term, skip: Any) -> Any:
        """least z ≤ x̃ ≤ most z,    least (1 − z) ≤ x − x̃ ≤ most (1 − z): exact, since z is binary."""
        product = self._products.add()
        for part, share in ((product, skip), (term.value - product, 1 - skip)):
            self._rows.add(part >= term.least * share)
            self._rows.add(part <= term.most * share)
        return product


def add_budget(model: pyo.Block, probability: Floats, promise: Promise, settings: ChanceSettings) -> list[list[Any]]:
    """Scenarios by steps: the binary z, or zero where the scenario cannot be skipped.

        Σ π[s] z[s,t] ≤ ε Y[t],    z[s,t] ≤ Y[t]

    Without an offer (Y = 0) there is no call to skip. Saying so keeps the relaxation from spending a whole budget
    on a fraction of an offer. The charge balance can be skipped in any step, so there Y is one.
    """
    on_calls = settings.constraint == "activation"
    steps = [t for t, most_kw in enumerate(promise.most_kw) if most_kw or not on_calls]
    light = np.flatnonzero(probability <= settings.risk + 1e-9).tolist() if settings.risk else []
    budget = settings.risk + 1e-9
    if light and np.ptp(probability[light]) < 1e-12 < probability[light[0]]:
        budget -= budget % probability[light[0]]  # only whole scenarios fit
    model.skip = pyo.Var(light, steps, within=pyo.Binary)
    model.budget = pyo.ConstraintList()
    for t in steps if light else ():
        made = promise.made[t] if on_calls else 1
        model.budget.add(pyo.quicksum(probability[s] * model.skip[s, t] for s in light) <= budget * made)
        for s in light if on_calls else ():
            model.budget.add(model.skip[s, t] <= made)
    skips: list[list[Any]] = [[0] * len(promise.most_kw) for _ in probability]
    for (s, t), skip in model.skip.items():
        skips[s][t] = skip
    return skips


def choose_skips(solver: Solver, model: pyo.Block, probability: Floats, risk: float) -> list[tuple[int, int]]:
    """Spend each step's budget on the scenarios that the relaxation skips most, and forbid all other skips."""
    relaxed = dict(zip(model.skip, np.round(solver.values(model.skip.values()), 6), strict=True))
    spent: dict[int, float] = {}
    chosen = []
    for s, t in sorted(relaxed, key=lambda at: -relaxed[at]):
        if spent.get(t, 0) + probability[s] <= risk + 1e-9:
            spent[t] = spent.get(t, 0) + probability[s]
            chosen.append((s, t))
    solver.restrict([model.skip[at] for at in relaxed.keys() - set(chosen)], 0, 0)
    return chosen
