"""A large fleet with foresight: each cohort mixes a few whole-day schedules of its vehicles.

A battery per vehicle takes HiGHS a minute a day for a thousand vehicles. So the model mixes schedules, and its duals
give the values at which the next ones are made (column generation). A mix of feasible schedules is feasible, and
holds at least the mix of their reserve.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from domain.fleet.sessions import Sessions
from domain.market.series import ENERGY, KW_PER_MW
from domain.problem import Problem
from domain.timegrid import Floats
from optimize.dispatch.waiting_cost import Valuation
from optimize.model.cohorts import cohort_of
from optimize.model.steps import Steps
from optimize.solver.engine import Method
from optimize.solver.solver import Solver
from optimize.strategies.foresight.schedules import Scheduler

# The search ends after so many rounds, or once two in a row together gain less than this share of the energy's worth.
MOST_ROUNDS, LEAST_GAIN = 12, 0.004
# Duals swing from round to round, so the values move only this share of the way to them. Each share adds a schedule.
SHARES = (0.3, 1.0)


class MixedSchedules:
    """Gives a model the fleet's `net`, `discharging` and each tier's `held` per interval, and its `later_cost`."""

    def __init__(self, problem: Problem, sessions: Sessions, products: Sequence[str]) -> None:
        self._problem, self._scheduler = problem, Scheduler(problem, sessions, products)
        self._worth = np.abs(problem.scenarios.mean(ENERGY)).mean() * np.abs(sessions.target_kwh).sum() / KW_PER_MW
        self._cohort = cohort_of(sessions, Steps.of(problem.grid, problem.grid.minutes))
        self._members = np.eye(self._cohort.max() + 1)[self._cohort].T
        self._values = true = self._scheduler.true
        # With a schedule that seeks no reserve, the mix is never worse than energy alone.
        unpaid = replace(true, reserve={tier: 0 * worth for tier, worth in true.reserve.items()})
        self._schedules = [self._scheduler.best(values) for values in (true, unpaid)]
        self._usable = np.ones((2, len(self._members)), bool)

    def add_to(self, model: pyo.Block) -> None:
        self._model, columns = model, [(j, k) for j, k in np.argwhere(self._usable).tolist()]
        model.weight = pyo.Var(columns, bounds=(0, None))
        model.whole = pyo.Constraint(
            range(len(self._members)),
            rule=lambda _, k: (
                pyo.quicksum(model.weight[j, k] for j in np.flatnonzero(self._usable[:, k]).tolist()) == 1
            ),
        )
        weights = list(model.weight.values())
        model.mixes = pyo.VarList()
        model.mixed = pyo.ConstraintList()

        def mixed(by_schedule: list[Floats]) -> list[pyo.Var]:
            """A variable for each interval's mix, since most are used in several rows."""
            totals = []
            for row in np.array([self._members @ values for values in by_schedule])[self._usable].T:
                used = np.flatnonzero(np.abs(row) > 1e-9)
                totals.append(model.mixes.add())
                terms = zip(row[used].tolist(), used.tolist(), strict=True)
                model.mixed.add(pyo.quicksum(kw * weights[i] for kw, i in terms) - totals[-1] == 0)
            return totals

        schedules = self._schedules
        model.net = mixed([schedule.power_kw for schedule in schedules])
        model.discharging = mixed([np.maximum(-schedule.power_kw, 0) for schedule in schedules])
        model.held = {tier: mixed([each.held_kw[tier] for each in schedules]) for tier in schedules[0].held_kw}
        model.later_cost = mixed([schedule.later_cost[:, None] for schedule in schedules])[0]

    def improve(self, model: Callable[[], pyo.ConcreteModel]) -> None:
        """Find the schedules that suit a model, which is built anew on them for each round."""
        objectives = [np.inf, np.inf]
        for _ in range(MOST_ROUNDS):
            solver = Solver(model(), self._problem.settings.solver)
            objectives.append(solver.relax(Method.BARE, load=False).objective)
            self._renew(solver)
            if objectives[-3] - objectives[-1] <= LEAST_GAIN * self._worth:
                break

    def _renew(self, solver: Solver) -> None:
        """Once the model's relaxation is solved: keep the schedules in use, and add the best ones at its duals."""
        day, old = len(self._problem.grid), self._values
        duals = -solver.duals(list(self._model.mixed.values())[:-1]) / self._problem.grid.step_hours * KW_PER_MW
        energy, _, *held = duals.reshape(-1, day)

        def toward(share: float) -> Valuation:
            def moved(values: Floats, target: Floats) -> Floats:
                return values[:day] + share * (target - values[:day])

            reserve = {
                tier: moved(worth, np.maximum(-dual, 0))
                for (tier, worth), dual in zip(old.reserve.items(), held, strict=True)
            }
            return replace(old, energy=moved(old.energy, energy), reserve=reserve)

        self._usable = np.vstack([self._weights(solver) > 1e-9, np.ones((len(SHARES), len(self._members)), bool)])
        self._schedules += [self._scheduler.best(toward(share)) for share in SHARES]
        self._values = toward(SHARES[0])

    def power_kw(self) -> Floats:
        """Vehicles by the day's intervals, once the model is solved."""
        weight = np.zeros(self._usable.shape)
        weight[self._usable] = [term.value for term in self._model.weight.values()]
        return np.einsum("jn,jnt->nt", weight[:, self._cohort], [schedule.power_kw for schedule in self._schedules])

    def _weights(self, solver: Solver) -> Floats:
        weight = np.zeros(self._usable.shape)
        weight[self._usable] = solver.values(list(self._model.weight.values()))
        return weight
