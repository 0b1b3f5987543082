"""What `Solver` hands to a solver, and what it gets back."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from domain.plan import SolverStatus
from domain.timegrid import Floats

Columns = NDArray[np.int32]

# In the objective's units. A gap of zero could not be proven through the solver's own tolerances.
LEAST_GAP = 1e-7


class Method(Enum):
    """How to solve a linear program that has no basis to start from. Only HiGHS heeds it."""

    USUAL = auto()
    BARE = auto()
    """The simplex method without presolve or scaling: twice as quick for a fleet's batteries, which need neither."""
    STEEPEST = auto()
    """Like `BARE`, with exact edge weights, which pay in a larger program."""
    INTERIOR = auto()
    """For a large, degenerate model."""


@dataclass(frozen=True)
class Program:
    """Minimise cost · x + offset, with lower ≤ x ≤ upper and row_lower ≤ matrix x ≤ row_upper."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integers: Columns
    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats


@dataclass(frozen=True)
class Outcome:
    status: SolverStatus
    objective: float
    bound: float


class Engine(Protocol):
    """One solver holding one program. A solve that finds no feasible point raises `NoSolutionError`."""

    def relax(self, method: Method) -> Outcome: ...

    def resolve(self, cutoff: float) -> Outcome: ...

    def branch(self, absolute_gap: float, start: Floats | None) -> Outcome: ...

    def bound(self, columns: Columns, lower: Floats, upper: Floats) -> None: ...

    def point(self) -> Floats: ...

    def row_duals(self) -> Floats: ...
