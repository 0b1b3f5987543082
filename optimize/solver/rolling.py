"""A series of linear programs that differ a little, each started from the basis of the one before.

Among equally good answers, the simplex method finds one near its start. Live dispatch has no earlier basis, and must
still agree with settlement. So every cost and bound is moved by a trace that depends on its key alone, which leaves
one optimum and one set of duals.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from domain.timegrid import Floats, Ints
from optimize.solver.matrix import Guess, Matrix, Vertex

# Keys count up to this within a family of columns or rows.
KEYS_PER_FAMILY = 2**40
# In the bounds' and the costs' own units: too little to matter, and far more than the solver's tolerance.
BOUND_TRACE, COST_TRACE, TOLERANCE = 1e-6, 1e-8, 1e-10


class RollingMatrix:
    """Each column and row has a family and a key, by which it is found again in the next program."""

    def __init__(self) -> None:
        self._families: dict[str, int] = {}
        self._basic_columns = self._tight_rows = np.empty(0, np.int64)
        self.begin()

    def begin(self) -> None:
        """Start on the next program."""
        self.matrix = Matrix(TOLERANCE)
        self._column_keys: list[Ints] = []
        self._row_keys: list[Ints] = []

    def columns(self, family: str, keys: Any, lower: Any, upper: Any, cost: Any = 0.0) -> Ints:
        """A column for each key."""
        self._column_keys.append(self._keyed(family, keys))
        return self.matrix.columns(lower + np.zeros(np.shape(keys)), upper, cost)

    def rows(self, family: str, keys: Any, lower: Any, upper: Any) -> Ints:
        self._row_keys.append(self._keyed(family, keys))
        return self.matrix.rows(lower + np.zeros(np.shape(keys)), upper)

    def add(self, rows: Ints, columns: Ints, values: Any = 1.0) -> None:
        self.matrix.add(rows, columns, values)

    def solve(self) -> Vertex:
        columns, rows = np.concatenate(self._column_keys), np.concatenate(self._row_keys)
        matrix, of_column, of_row = self.matrix, _traces(columns), BOUND_TRACE * _traces(rows)
        free = matrix.upper > matrix.lower
        matrix.cost += COST_TRACE * of_column
        matrix.lower -= BOUND_TRACE * of_column * free
        matrix.upper += BOUND_TRACE * of_column * free
        matrix.row_lower -= of_row * (matrix.row_upper > matrix.row_lower)
        matrix.row_upper += of_row * (matrix.row_upper > matrix.row_lower)
        guess = Guess(_among(columns, self._basic_columns), ~_among(rows, self._tight_rows))
        vertex = matrix.solve([], guess if len(self._basic_columns) else None)
        self._basic_columns = columns[vertex.basic[vertex.basic >= 0]]
        self._tight_rows = np.delete(rows, -1 - vertex.basic[vertex.basic < 0])
        return vertex

    def _keyed(self, family: str, keys: Any) -> Ints:
        return self._families.setdefault(family, len(self._families)) * KEYS_PER_FAMILY + np.ravel(keys)


def _traces(keys: Ints) -> Floats:
    """Numbers from 0.1 to 1.1 that look random."""
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.asarray(0.1 + mixed / 2.0**64)


def _among(keys: Ints, known: Ints) -> NDArray[np.bool_]:
    """`np.isin`, several times quicker at this size."""
    ordered = np.sort(np.append(known, -1))
    return np.asarray(ordered[np.searchsorted(ordered, keys, side="right") - 1] == keys)
