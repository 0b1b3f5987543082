"""Solving a Pyomo model, compiled once to a sparse matrix, with the solver that `solver.name` chooses."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import highspy
import numpy as np
import pyomo.core as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from domain.plan import SolverStatus
from domain.settings.bidding import HIGHS, SolverSettings
from domain.timegrid import Floats
from optimize.solver.engine import Engine, Method, Outcome, Program
from optimize.solver.highs_engine import HighsEngine


class Solver:
    """One linear minimisation. Each solve leaves its values in the model's variables, or raises `NoSolutionError`."""

    def __init__(self, model: pyo.ConcreteModel, settings: SolverSettings) -> None:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        self._variables = list(form.columns)
        self._column = {id(variable): column for column, variable in enumerate(self._variables)}
        self._constraints = [row.constraint for row in form.rows]
        for variable in model.component_data_objects(pyo.Var):
            if variable.value is None and id(variable) not in self._column:
                variable.set_value(float(np.clip(0, variable.lb, variable.ub)), skip_validation=True)

        bounds = np.array([variable.bounds for variable in self._variables], dtype=float).reshape(-1, 2)
        sense = np.array([row.bound_type for row in form.rows])
        self._program = Program(
            cost=form.c.toarray()[0],
            offset=float(form.c_offset[0]),
            lower=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
            upper=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
            integers=np.flatnonzero([variable.is_integer() for variable in self._variables]).astype(np.int32),
            matrix=form.A.tocsc(),
            row_lower=np.where(sense <= 0, form.rhs, -np.inf),
            row_upper=np.where(sense >= 0, form.rhs, np.inf),
        )
        self._engine = _engine_for(self._program, settings)

    def __len__(self) -> int:
        return len(self._variables)

    @property
    def highs(self) -> highspy.Highs:
        """For benchmarks that watch HiGHS at work."""
        assert isinstance(self._engine, HighsEngine)
        return self._engine.highs

    def relax(self, method: Method = Method.USUAL, *, load: bool = True) -> Outcome:
        """Solve without integrality. With `load` off, the values are only to be had from `values`."""
        if not self._variables:
            return Outcome(SolverStatus.OPTIMAL, self._program.offset, self._program.offset)
        outcome = self._engine.relax(method)
        if load:
            self._load()
        return outcome

    def resolve(self, cutoff: float = np.inf) -> Outcome:
        """`relax` again after `restrict`, without loading values. An objective above `cutoff` is no solution."""
        return self._engine.resolve(cutoff) if self._variables else self.relax()

    def solve(self, absolute_gap: float = 0.0, start: Floats | None = None) -> Outcome:
        """Solve to a gap in the objective's units or to the node limit, optionally from an earlier `point`."""
        if not len(self._program.integers):
            return self.relax()
        outcome = self._engine.branch(absolute_gap, start)
        self._load()
        return outcome

    def restrict(self, variables: Sequence[pyo.Var], lower: Floats | float, upper: Floats | float) -> None:
        """Change bounds for later solves."""
        columns = np.array([self._column.get(id(variable), -1) for variable in variables], dtype=np.int32)
        used = columns >= 0
        low, high = (np.broadcast_to(np.asarray(bound, float), columns.shape)[used] for bound in (lower, upper))
        self._engine.bound(columns[used], low, high)

    def release(self) -> None:
        """Undo every `restrict`."""
        self._engine.bound(np.arange(len(self), dtype=np.int32), self._program.lower, self._program.upper)

    def point(self) -> Floats:
        """The last solution, as a start for `solve`."""
        return self._engine.point()

    def values(self, variables: Iterable[pyo.Var]) -> Floats:
        """Some values of the last solution."""
        point = self.point()
        return np.array([point[self._column[id(v)]] if id(v) in self._column else v.value for v in variables], float)

    def duals(self, constraints: Iterable[pyo.Constraint]) -> Floats:
        """After `relax`: the objective's change per unit added to each constraint's bound."""
        by_constraint: dict[int, float] = defaultdict(float)
        for constraint, dual in zip(self._constraints, self._engine.row_duals().tolist(), strict=True):
            by_constraint[id(constraint)] += dual
        return np.array([by_constraint[id(constraint)] for constraint in constraints])

    def _load(self) -> None:
        for variable, value in zip(self._variables, self.point().tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def _engine_for(program: Program, settings: SolverSettings) -> Engine:
    if settings.name == HIGHS:
        return HighsEngine(program, settings)
    from optimize.solver.pyomo_engine import PyomoEngine, require_usable

    require_usable(settings.name)
    return PyomoEngine(program, settings)
