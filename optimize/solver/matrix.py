"""A linear program built from whole arrays, for inner loops in which Pyomo would take longer than the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from domain.timegrid import Floats, Ints
from optimize.solver.highs import DEVEX, NO_SCALING, NoSolutionError, quiet_highs

# Costs per kW and interval are thousandths of the currency, too near HiGHS's tolerances.
COST_SCALE = 1000.0
# `Matrix.work` counts a solve's setting up as this many iterations. An iteration costs more for each entry and row.
SETUP_ITERATIONS, WORK_PER_ENTRY, WORK_PER_ROW, WORK_PER_ITERATION = 100, 0.5, 10, 15_000
SOLVED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kModelEmpty)
Status = highspy.HighsBasisStatus

Entries = Sequence[Any]  # rows, columns and values that broadcast together


@dataclass(frozen=True)
class Vertex:
    cost: float
    values: Floats
    row_duals: Floats
    reduced_costs: Floats
    basis: highspy.HighsBasis
    basic: NDArray[np.int32]
    """The basic columns, and the basic rows as −1 − row."""


@dataclass(frozen=True)
class Guess:
    """A start taken from a similar program. HiGHS mends it where it is no basis of this one."""

    basic_columns: NDArray[np.bool_]
    basic_rows: NDArray[np.bool_]

    @property
    def basis(self) -> highspy.HighsBasis:
        basis, status = highspy.HighsBasis(), np.array([Status.kNonbasic, Status.kBasic], object)
        basis.col_status, basis.row_status = (
            status.take(basic).tolist() for basic in (self.basic_columns, self.basic_rows)
        )
        return basis


class Matrix:
    """Add columns, rows and entries; then solve any number of variants."""

    def __init__(self, tolerance: float = 1e-7) -> None:
        """`tolerance` is for bounds and reduced costs. The default is HiGHS's own."""
        self._tolerance = tolerance
        self.lower, self.upper, self.cost = np.empty(0), np.empty(0), np.empty(0)
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self._entries: list[Entries] = [[np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)]]
        self.work = 0.0
        """Simplex iterations so far, weighted by the program's size: roughly nanoseconds, but repeatable."""

    def columns(self, lower: Any, upper: Any, cost: Any = 0.0) -> Ints:
        """New columns in the shape that the arguments broadcast to."""
        first = len(self.cost)
        added = _stacked(lower, upper, cost)
        self.lower, self.upper, self.cost = np.concatenate(
            [(self.lower, self.upper, self.cost), added.reshape(3, -1)], axis=1
        )
        return np.arange(first, len(self.cost)).reshape(added.shape[1:])

    def rows(self, lower: Any, upper: Any) -> Ints:
        first = len(self.row_lower)
        added = _stacked(lower, upper)
        self.row_lower, self.row_upper = np.concatenate(
            [(self.row_lower, self.row_upper), added.reshape(2, -1)], axis=1
        )
        return np.arange(first, len(self.row_lower)).reshape(added.shape[1:])

    def add(self, rows: Ints, columns: Ints, values: Any = 1.0) -> None:
        self._entries.append((rows, columns, values))

    def _compressed(self, entries: list[Entries]) -> sparse.csc_array:
        rows, columns, values = np.concatenate([_stacked(*entry).reshape(3, -1) for entry in entries], axis=1)
        used = np.flatnonzero(values)
        shape = (len(self.row_lower), len(self.cost))
        return sparse.csc_array((values[used], (rows[used].astype(np.int32), columns[used].astype(np.int32))), shape)

    @cached_property
    def _fixed(self) -> sparse.csc_array:
        return self._compressed(self._entries)

    def solve(self, entries: list[Entries], start: Vertex | Guess | None = None, cutoff: float = np.inf) -> Vertex:
        """The optimum with the present bounds and costs and some further `entries`.

        Raises `NoSolutionError` as soon as it is known to lie above `cutoff`.
        """
        matrix = self._fixed
        if entries:
            matrix = matrix + self._compressed(entries)
        rows, columns = matrix.shape
        highs = quiet_highs()
        highs.setOptionValue("objective_bound", cutoff * COST_SCALE)
        highs.setOptionValue("primal_feasibility_tolerance", self._tolerance)
        highs.setOptionValue("dual_feasibility_tolerance", self._tolerance)
        # Presolve, scaling and exact edge weights each take longer than the few iterations of a warm solve.
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_scale_strategy", NO_SCALING)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        highs.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(self.cost * COST_SCALE, self.lower, self.upper, self.row_lower, self.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, np.int32)),
        )
        if start is not None:
            highs.setBasis(start.basis)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        per_iteration = WORK_PER_ENTRY * matrix.nnz + WORK_PER_ROW * rows + WORK_PER_ITERATION
        self.work += (info.simplex_iteration_count + SETUP_ITERATIONS) * per_iteration
        cost = info.objective_function_value / COST_SCALE
        if status not in SOLVED or cost > cutoff:
            raise NoSolutionError(f"HiGHS found no plan: {highs.modelStatusToString(status).lower()}")
        found = highs.getSolution()
        row_duals, reduced_costs = np.array(found.row_dual) / COST_SCALE, np.array(found.col_dual) / COST_SCALE
        return Vertex(
            cost, np.array(found.col_value), row_duals, reduced_costs, highs.getBasis(), highs.getBasicVariables()[1]
        )


def _stacked(*parts: Any) -> Floats:
    """The parts along a new first axis, broadcast together. `np.broadcast_arrays` takes several times as long."""
    stack = np.empty((len(parts), *np.broadcast(*parts).shape))
    for row, part in enumerate(parts):
        stack[row] = part
    return stack
