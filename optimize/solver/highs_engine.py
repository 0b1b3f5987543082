"""HiGHS, called directly.

It keeps one sparse matrix between solves. That is several times quicker than Pyomo's row-by-row interfaces, and lets a
re-solve start from the last basis.
"""

import highspy
import numpy as np

from domain.plan import SolverStatus
from domain.settings.bidding import SolverSettings
from domain.timegrid import Floats
from optimize.solver.engine import LEAST_GAP, Columns, Method, Outcome, Program
from optimize.solver.highs import DEVEX, NO_SCALING, STEEPEST_EDGE, NoSolutionError, quiet_highs

# On an infeasible model the dual simplex method can diverge, and loop for minutes without counting iterations. A
# sound re-solve takes a small part of this time.
SIMPLEX_LIMIT_SECONDS = 15
# A re-solve and a fresh solve count as stalled after this many iterations per column; a small model gets the least.
ITERATIONS_PER_COLUMN, FRESH_ITERATIONS_PER_COLUMN, LEAST_ITERATIONS = 0.25, 2.0, 1000
_CONCLUSIVE = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kObjectiveBound,
)


class HighsEngine:
    def __init__(self, program: Program, settings: SolverSettings) -> None:
        self._integers, self._settings, matrix = program.integers, settings, program.matrix
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.offset_ = program.cost, program.offset
        lp.col_lower_, lp.col_upper_ = program.lower, program.upper
        lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        self.highs = quiet_highs()
        self.highs.passModel(lp)

    def relax(self, method: Method) -> Outcome:
        self._set_integrality(highspy.HighsVarType.kContinuous)
        try:
            if method in (Method.BARE, Method.STEEPEST):
                self.highs.setOptionValue("presolve", "off")
                self.highs.setOptionValue("simplex_scale_strategy", NO_SCALING)
                return self._simplex(
                    FRESH_ITERATIONS_PER_COLUMN, np.inf, STEEPEST_EDGE if method is Method.STEEPEST else DEVEX
                )
            self.highs.setOptionValue("solver", "ipx" if method is Method.INTERIOR else "choose")
            return self._run(mixed_integer=False)
        finally:
            self.highs.setOptionValue("presolve", "choose")
            self.highs.setOptionValue("solver", "choose")

    def resolve(self, cutoff: float) -> Outcome:
        basis = self.highs.getBasis()
        try:
            outcome = self._simplex(ITERATIONS_PER_COLUMN, cutoff)
            if outcome.objective > cutoff:
                raise NoSolutionError("HiGHS found no plan below the cutoff")
            return outcome
        except NoSolutionError:
            self.highs.setBasis(basis)
            raise

    def _simplex(self, iterations_per_column: float, cutoff: float, weights: int = DEVEX) -> Outcome:
        """The simplex method is usually quickest, but it can stall on a degenerate or barely infeasible model.

        After a fixed amount of work, the interior-point method starts afresh.
        """
        # Exact edge weights mostly take longer to work out than the iterations that they would save.
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", weights)
        iterations = max(LEAST_ITERATIONS, int(iterations_per_column * self.highs.getNumCol()))
        self.highs.setOptionValue("simplex_iteration_limit", iterations)
        self.highs.setOptionValue("objective_bound", cutoff)
        patience = min(SIMPLEX_LIMIT_SECONDS, self._settings.time_limit_seconds)
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + patience)
        try:
            self.highs.run()
        finally:
            self.highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
            self.highs.setOptionValue("objective_bound", np.inf)
        if self.highs.getModelStatus() in _CONCLUSIVE:
            return self._outcome(mixed_integer=False)
        self.highs.clearSolver()
        self.highs.setOptionValue("presolve", "choose")
        return self.relax(Method.INTERIOR)

    def branch(self, absolute_gap: float, start: Floats | None) -> Outcome:
        self._set_integrality(highspy.HighsVarType.kInteger)
        self.highs.setOptionValue("mip_rel_gap", 0.0)
        self.highs.setOptionValue("mip_abs_gap", max(absolute_gap, LEAST_GAP))
        self.highs.setOptionValue("mip_max_nodes", self._settings.node_limit)
        if start is not None:
            self.highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        return self._run(mixed_integer=True)

    def bound(self, columns: Columns, lower: Floats, upper: Floats) -> None:
        self.highs.changeColsBounds(len(columns), columns, lower, upper)

    def point(self) -> Floats:
        return np.array(self.highs.getSolution().col_value)

    def row_duals(self) -> Floats:
        return np.array(self.highs.getSolution().row_dual)

    def _set_integrality(self, kind: highspy.HighsVarType) -> None:
        if len(self._integers):
            kinds = np.full(len(self._integers), int(kind), dtype=np.uint8)
            self.highs.changeColsIntegrality(len(self._integers), self._integers, kinds)

    def _run(self, *, mixed_integer: bool) -> Outcome:
        # HiGHS counts an LP's limit from its first run, and a MIP's from this one.
        spent_seconds = 0 if mixed_integer else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", spent_seconds + self._settings.time_limit_seconds)
        self.highs.run()
        return self._outcome(mixed_integer=mixed_integer)

    def _outcome(self, *, mixed_integer: bool) -> Outcome:
        ending, info = self.highs.getModelStatus(), self.highs.getInfo()
        optimal = ending == highspy.HighsModelStatus.kOptimal
        if not optimal and info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            raise NoSolutionError(f"HiGHS found no plan: {self.highs.modelStatusToString(ending).lower()}")
        objective = info.objective_function_value
        bound = info.mip_dual_bound if mixed_integer else objective if optimal else -np.inf
        stopped = SolverStatus.TIME_LIMIT if ending == highspy.HighsModelStatus.kTimeLimit else SolverStatus.FEASIBLE
        return Outcome(SolverStatus.OPTIMAL if optimal else stopped, objective, bound)
