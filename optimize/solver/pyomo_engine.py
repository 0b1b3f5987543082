"""Any other solver, through Pyomo's interface to it.

It gets a flat copy of the program, so that bounds and integrality can change without touching the caller's model.
"""

import math
import time
from contextlib import suppress
from functools import cache
from io import StringIO
from itertools import pairwise
from subprocess import TimeoutExpired
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression
from scipy import sparse

from domain.errors import FleetbidError, suggestion
from domain.plan import SolverStatus
from domain.settings.bidding import HIGHS, SolverSettings
from domain.timegrid import Floats
from optimize.solver.engine import LEAST_GAP, Columns, Method, Outcome, Program
from optimize.solver.highs import NoSolutionError

# Pyomo has no common names for the absolute gap, the relative gap and the node limit. Other solvers keep their own.
STOPPING_OPTIONS = {
    "appsi_highs": ("mip_abs_gap", "mip_rel_gap", "mip_max_nodes"),
    "cbc": ("allowableGap", "ratioGap", "maxNodes"),
    **dict.fromkeys(("gurobi", "gurobi_direct", "gurobi_persistent"), ("MIPGapAbs", "MIPGap", "NodeLimit")),
}
# A point counts as feasible within this share of each row's terms. Some solvers write only eight digits.
FEASIBILITY_TOLERANCE = 1e-5
_ENDINGS = pyo.TerminationCondition
_HOPELESS = (_ENDINGS.infeasible, _ENDINGS.unbounded, _ENDINGS.infeasibleOrUnbounded, _ENDINGS.intermediateNonInteger)


@cache
def require_usable(name: str) -> None:
    """Raise unless the solver is installed and solves a tiny mixed-integer program, with its relaxation's duals."""
    # Given any other name, Pyomo would run the program of that name.
    if name not in pyo.SolverFactory:
        known = [known for known in pyo.SolverFactory if not known.startswith("_")]
        raise FleetbidError(f"solver.name: Pyomo knows no solver {name!r}. {suggestion(name, known)}")
    installed, fault = False, "it gave a wrong answer"
    with LoggingIntercept(StringIO(), "pyomo"):
        try:
            installed = bool(pyo.SolverFactory(name).available(exception_flag=False))
            if installed and _passes_trial(name):
                return
        except Exception as error:  # Each interface fails in its own way, as when a licence is missing.
            fault = " ".join(str(error).split()).rstrip(".")
    advice = f'or set solver.name = "{HIGHS}", which comes with fleetbid'
    if not installed:
        raise FleetbidError(
            f"solver.name: {name} is not installed. Put its program on the PATH or its Python package in "
            f"fleetbid's environment, {advice}."
        )
    raise FleetbidError(
        f"solver.name: {name} failed a trial with whole numbers and dual values: {fault}. Choose another, {advice}."
    )


def _passes_trial(name: str) -> bool:
    """The least x with 2 x ≥ 3 is 1.5, with a dual of 0.5, and the least whole one is 2."""
    cost, lower, upper, least, most = np.array([[1.0], [0], [10], [3], [np.inf]])
    program = Program(cost, 0.0, lower, upper, np.zeros(1, np.int32), sparse.csc_array([[2.0]]), least, most)
    engine = PyomoEngine(program, SolverSettings(name=name))
    found = engine.relax(Method.USUAL).objective, engine.row_duals()[0], engine.branch(0.0, None).objective
    return np.allclose(found, [1.5, 0.5, 2])


class PyomoEngine:
    def __init__(self, program: Program, settings: SolverSettings) -> None:
        self._program, self._settings = program, settings
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self._point = np.zeros(len(program.cost))
        self._model = model = pyo.ConcreteModel()
        model.x = pyo.Var(range(len(program.cost)))
        self._x = x = list(model.x.values())
        self.bound(np.arange(len(x), dtype=np.int32), program.lower, program.upper)
        model.cost = pyo.Objective(expr=LinearExpression(linear_coefs=program.cost.tolist(), linear_vars=x))
        model.rows = pyo.Constraint(pyo.Any)
        matrix = program.matrix.tocsr()
        for row, (first, stop) in enumerate(pairwise(matrix.indptr)):
            variables = [x[column] for column in matrix.indices[first:stop]]
            total = LinearExpression(linear_coefs=matrix.data[first:stop].tolist(), linear_vars=variables)
            least, most = float(program.row_lower[row]), float(program.row_upper[row])
            model.rows[row] = total == least if least == most else (least, total, most)
        model.dual = pyo.Suffix()

    def relax(self, method: Method) -> Outcome:
        """The solver chooses its own method."""
        return self._run(mixed_integer=False, options={})

    def resolve(self, cutoff: float) -> Outcome:
        outcome = self.relax(Method.USUAL)
        if outcome.objective > cutoff:
            raise NoSolutionError(f"{self._settings.name} found no plan below the cutoff")
        return outcome

    def branch(self, absolute_gap: float, start: Floats | None) -> Outcome:
        """Not every solver takes a start, so it is only kept in case the solver finds nothing better."""
        limits = max(absolute_gap, LEAST_GAP), 0.0, self._settings.node_limit
        options = dict(zip(STOPPING_OPTIONS.get(self._settings.name, ()), limits, strict=False))
        began = time.monotonic()
        if start is None or not self._feasible(start, mixed_integer=True):
            return self._run(mixed_integer=True, options=options)
        outcome = None
        with suppress(NoSolutionError):
            outcome = self._run(mixed_integer=True, options=options)
        outcome = outcome or Outcome(self._stopped_since(began), np.inf, -np.inf)
        if outcome.objective <= self._objective(start):
            return outcome
        self._point = start
        return Outcome(outcome.status, self._objective(start), min(outcome.bound, self._objective(start)))

    def bound(self, columns: Columns, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        for column, least, most in zip(columns.tolist(), lower.tolist(), upper.tolist(), strict=True):
            self._x[column].bounds = least, most

    def point(self) -> Floats:
        return self._point.copy()

    def row_duals(self) -> Floats:
        return np.array([self._model.dual.get(row, 0.0) for row in self._model.rows.values()])

    def _run(self, *, mixed_integer: bool, options: dict[str, Any]) -> Outcome:
        model, name, began = self._model, self._settings.name, time.monotonic()
        for column in self._program.integers:
            self._x[column].domain = pyo.Integers if mixed_integer else pyo.Reals
        model.dual.direction = pyo.Suffix.LOCAL if mixed_integer else pyo.Suffix.IMPORT
        solver, seconds = pyo.SolverFactory(name), math.ceil(self._settings.time_limit_seconds)
        if name.endswith("_persistent"):
            solver.set_instance(model)
        # Pyomo logs a warning at every limit, which the outcome reports instead.
        with LoggingIntercept(StringIO(), "pyomo"):
            try:
                results = solver.solve(model, load_solutions=False, timelimit=seconds, options=options)
            except TimeoutExpired:
                raise NoSolutionError(f"{name} found no plan: time limit reached") from None
            ending = results.solver.termination_condition
            if ending in _HOPELESS or not len(results.solution):
                raise NoSolutionError(f"{name} found no plan: {ending}")
            results.solver.status = pyo.SolverStatus.ok  # Or Pyomo refuses to load the best point at a limit.
            model.solutions.load_from(results)
        point = np.clip([x.value or 0.0 for x in self._x], self._lower, self._upper)
        optimal = pyo.check_optimal_termination(results)
        if not optimal and not self._feasible(point, mixed_integer=mixed_integer):
            raise NoSolutionError(f"{name} found no plan: {ending}")
        self._point, objective = point, self._objective(point)
        bound = objective if optimal else -np.inf
        if mixed_integer and (reported := results.problem.lower_bound) is not None and np.isfinite(reported):
            bound = min(reported + self._program.offset, objective)
        return Outcome(SolverStatus.OPTIMAL if optimal else self._stopped_since(began), objective, bound)

    def _stopped_since(self, began: float) -> SolverStatus:
        """Solvers name their limits differently, so the clock tells which one was reached."""
        late = time.monotonic() - began >= self._settings.time_limit_seconds
        return SolverStatus.TIME_LIMIT if late else SolverStatus.FEASIBLE

    def _objective(self, point: Floats) -> float:
        return float(self._program.cost @ point + self._program.offset)

    def _feasible(self, point: Floats, *, mixed_integer: bool) -> bool:
        program = self._program
        totals, slack = program.matrix @ point, FEASIBILITY_TOLERANCE * (1 + abs(program.matrix) @ np.abs(point))
        whole = point[program.integers] if mixed_integer else np.empty(0)
        return (
            bool(((program.row_lower - slack <= totals) & (totals <= program.row_upper + slack)).all())
            and np.allclose(point, point.clip(self._lower, self._upper), atol=FEASIBILITY_TOLERANCE)
            and np.allclose(whole, whole.round(), rtol=0, atol=FEASIBILITY_TOLERANCE)
        )
