"""A linear program built from whole arrays, for inner loops in which Pyomo would take longer than the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from domain.timegrid import Floats, Ints
from optimize.solver.highs import NoSolutionError, quiet_highs

# Costs per kW and interval are thousandths of the currency, too near HiGHS's tolerances.
COST_SCALE = 1000.0
DEVEX = 1  # HiGHS's code for that pricing rule.
# `Matrix.work` counts a solve's setting up as this many iterations. An iteration costs more for each entry and row.
SETUP_ITERATIONS, WORK_PER_ENTRY, WORK_PER_ROW, WORK_PER_ITERATION = 100, 0.5, 10, 15_000
SOLVED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kModelEmpty)

Entries = Sequence[Any]  # rows, columns and values that broadcast together


@dataclass(frozen=True)
class Vertex:
    cost: float
    values: Floats
    row_duals: Floats
    reduced_costs: Floats
    basis: highspy.HighsBasis


class Matrix:
    """Add columns, rows and entries; then solve any number of variants."""

    def __init__(self) -> None:
        self.lower, self.upper, self.cost = np.empty(0), np.empty(0), np.empty(0)
        self._row_lower, self._row_upper = np.empty(0), np.empty(0)
        self._entries: list[Entries] = [[np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)]]
        self.work = 0.0
        """Simplex iterations so far, weighted by the program's size: roughly nanoseconds, but repeatable."""

    def columns(self, lower: Any, upper: Any, cost: Any = 0.0) -> Ints:
        """New columns in the shape that the arguments broadcast to."""
        first = len(self.cost)
        lower, upper, cost = np.broadcast_arrays(lower, upper, cost)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.cost = np.append(self.cost, cost)
        return np.arange(first, len(self.cost)).reshape(cost.shape)

    def rows(self, lower: Any, upper: Any) -> Ints:
        first = len(self._row_lower)
        lower, upper = np.broadcast_arrays(lower, upper)
        self._row_lower, self._row_upper = np.append(self._row_lower, lower), np.append(self._row_upper, upper)
        return np.arange(first, len(self._row_lower)).reshape(lower.shape)

    def add(self, rows: Ints, columns: Ints, values: Any = 1.0) -> None:
        self._entries.append(np.broadcast_arrays(rows, columns, values))

    def _compressed(self, entries: list[Entries]) -> sparse.csc_array:
        rows, columns, values = (np.concatenate([np.ravel(entry[part]) for entry in entries]) for part in range(3))
        used = np.flatnonzero(values)
        shape = (len(self._row_lower), len(self.cost))
        return sparse.csc_array((values[used], (rows[used].astype(np.int32), columns[used].astype(np.int32))), shape)

    @cached_property
    def _fixed(self) -> sparse.csc_array:
        return self._compressed(self._entries)

    def solve(self, entries: list[Entries], start: Vertex | None = None, cutoff: float = np.inf) -> Vertex:
        """The optimum with the present bounds and costs and some further `entries`.

        Raises `NoSolutionError` as soon as it is known to lie above `cutoff`.
        """
        matrix = self._fixed
        if entries:
            matrix = matrix + self._compressed([np.broadcast_arrays(*entry) for entry in entries])
        rows, columns = matrix.shape
        highs = quiet_highs()
        highs.setOptionValue("objective_bound", cutoff * COST_SCALE)
        # Presolve, scaling and exact edge weights each take longer than the few iterations of a warm solve.
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_scale_strategy", 0)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        highs.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(self.cost * COST_SCALE, self.lower, self.upper, self._row_lower, self._row_upper),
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
        return Vertex(cost, np.array(found.col_value), row_duals, reduced_costs, highs.getBasis())
