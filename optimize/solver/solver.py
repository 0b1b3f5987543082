"""Solving a Pyomo model with HiGHS.

Pyomo compiles the model to one sparse matrix, which HiGHS keeps between solves. That is several times quicker
than Pyomo's row-by-row interfaces, and lets a re-solve start from the last basis.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from domain.plan import SolverStatus
from domain.settings.bidding import SolverSettings
from domain.timegrid import Floats
from optimize.solver.highs import NoSolutionError, quiet_highs

# On an infeasible model the dual simplex method can diverge, and loop for minutes without counting iterations. A
# sound re-solve takes a small part of this time.
SIMPLEX_LIMIT_SECONDS = 15
_CONCLUSIVE = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kObjectiveBound,
)


@dataclass(frozen=True)
class Outcome:
    status: SolverStatus
    objective: float
    bound: float


class Solver:
    """One linear minimisation. Each solve leaves its values in the model's variables."""

    def __init__(self, model: pyo.ConcreteModel, settings: SolverSettings) -> None:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        self._variables = list(form.columns)
        self._column = {id(variable): column for column, variable in enumerate(self._variables)}
        self._integers = np.flatnonzero([variable.is_integer() for variable in self._variables]).astype(np.int32)
        bounds = np.array([variable.bounds for variable in self._variables], dtype=float).reshape(-1, 2)
        self._lower = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
        self._upper = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
        self._settings = settings
        self._constraints = [row.constraint for row in form.rows]
        self._offset = float(form.c_offset[0])
        for variable in model.component_data_objects(pyo.Var):
            if variable.value is None and id(variable) not in self._column:
                variable.set_value(float(np.clip(0, variable.lb, variable.ub)), skip_validation=True)

        sense = np.array([row.bound_type for row in form.rows])
        matrix = form.A.tocsc()
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.offset_ = form.c.toarray()[0], self._offset
        lp.col_lower_, lp.col_upper_ = self._lower, self._upper
        lp.row_lower_, lp.row_upper_ = np.where(sense <= 0, form.rhs, -np.inf), np.where(sense >= 0, form.rhs, np.inf)
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        self.highs = quiet_highs()
        self.highs.passModel(lp)

    def relax(self, *, load: bool = True, interior: bool = False) -> Outcome:
        """Solve without integrality. With `load` off, the values are only to be had from `values`.

        The interior-point method beats the simplex method on a large, degenerate model with no basis to start from.
        """
        self._set_integrality(highspy.HighsVarType.kContinuous)
        self.highs.setOptionValue("solver", "ipx" if interior else "choose")
        try:
            return self._run(mixed_integer=False, load=load)
        finally:
            self.highs.setOptionValue("solver", "choose")

    def resolve(self, cutoff: float = np.inf) -> Outcome:
        """`relax` again after `restrict`, without loading values. An objective above `cutoff` is no solution.

        From a basis the simplex method is usually quickest, but it can stall on a degenerate or barely infeasible
        model. After a fixed amount of work, the interior-point method starts afresh.
        """
        basis = self.highs.getBasis()
        self.highs.setOptionValue("simplex_iteration_limit", max(1000, len(self) // 4))
        self.highs.setOptionValue("objective_bound", cutoff)
        patience = min(SIMPLEX_LIMIT_SECONDS, self._settings.time_limit_seconds)
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + patience)
        try:
            try:
                self.highs.run()
            finally:
                self.highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
                self.highs.setOptionValue("objective_bound", np.inf)
            if self.highs.getModelStatus() not in _CONCLUSIVE:
                self.highs.clearSolver()
                outcome = self.relax(load=False, interior=True)
            else:
                outcome = self._outcome(mixed_integer=False, load=False)
            if outcome.objective > cutoff:
                raise NoSolutionError("HiGHS found no plan below the cutoff")
            return outcome
        except NoSolutionError:
            self.highs.setBasis(basis)
            raise

    def __len__(self) -> int:
        return len(self._variables)

    def solve(self, absolute_gap: float = 0.0, start: Floats | None = None) -> Outcome:
        """Solve to a gap in the objective's units or to the node limit, optionally from an earlier `point`."""
        if not len(self._integers):
            return self.relax()
        self._set_integrality(highspy.HighsVarType.kInteger)
        self.highs.setOptionValue("mip_rel_gap", 0.0)
        self.highs.setOptionValue("mip_abs_gap", max(absolute_gap, 1e-7))
        self.highs.setOptionValue("mip_max_nodes", self._settings.node_limit)
        if start is not None:
            self.highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        return self._run(mixed_integer=True, load=True)

    def restrict(self, variables: Sequence[pyo.Var], lower: Floats | float, upper: Floats | float) -> None:
        """Change bounds for later solves."""
        columns = np.array([self._column.get(id(variable), -1) for variable in variables], dtype=np.int32)
        used = columns >= 0
        low, high = (np.broadcast_to(np.asarray(bound, float), columns.shape)[used] for bound in (lower, upper))
        self.highs.changeColsBounds(int(used.sum()), columns[used], low, high)

    def release(self) -> None:
        """Undo every `restrict`."""
        count = len(self._variables)
        self.highs.changeColsBounds(count, np.arange(count, dtype=np.int32), self._lower, self._upper)

    def point(self) -> Floats:
        """The last solution, as a start for `solve`."""
        return np.array(self.highs.getSolution().col_value)

    def values(self, variables: Iterable[pyo.Var]) -> Floats:
        """Some values of the last solution."""
        point = self.point()
        return np.array([point[self._column[id(v)]] if id(v) in self._column else v.value for v in variables], float)

    def duals(self, constraints: Iterable[pyo.Constraint]) -> Floats:
        """After `relax`: the objective's change per unit added to each constraint's bound."""
        by_constraint: dict[int, float] = defaultdict(float)
        for constraint, dual in zip(self._constraints, self.highs.getSolution().row_dual, strict=True):
            by_constraint[id(constraint)] += dual
        return np.array([by_constraint[id(constraint)] for constraint in constraints])

    def _set_integrality(self, kind: highspy.HighsVarType) -> None:
        if len(self._integers):
            kinds = np.full(len(self._integers), int(kind), dtype=np.uint8)
            self.highs.changeColsIntegrality(len(self._integers), self._integers, kinds)

    def _run(self, *, mixed_integer: bool, load: bool) -> Outcome:
        if not self._variables:
            return Outcome(SolverStatus.OPTIMAL, self._offset, self._offset)
        # HiGHS counts an LP's limit from its first run, and a MIP's from this one.
        spent_seconds = 0 if mixed_integer else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", spent_seconds + self._settings.time_limit_seconds)
        self.highs.run()
        return self._outcome(mixed_integer=mixed_integer, load=load)

    def _outcome(self, *, mixed_integer: bool, load: bool) -> Outcome:
        ending, info = self.highs.getModelStatus(), self.highs.getInfo()
        optimal = ending == highspy.HighsModelStatus.kOptimal
        if not optimal and info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            raise NoSolutionError(f"HiGHS found no plan: {self.highs.modelStatusToString(ending).lower()}")
        if load:
            for variable, value in zip(self._variables, self.highs.getSolution().col_value, strict=True):
                variable.set_value(value, skip_validation=True)
        objective = info.objective_function_value
        bound = info.mip_dual_bound if mixed_integer else objective if optimal else -np.inf
        stopped = SolverStatus.TIME_LIMIT if ending == highspy.HighsModelStatus.kTimeLimit else SolverStatus.FEASIBLE
        return Outcome(SolverStatus.OPTIMAL if optimal else stopped, objective, bound)
