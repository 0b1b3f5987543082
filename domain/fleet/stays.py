"""What a stay may turn out to be: how long the car will be there, and how much it will take."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from domain.timegrid import Floats

Chances = NDArray[np.float32]

# Hours since plug-in, and hours of charging at the known power.
STAY_EDGES = np.arange(0, 48.1, 0.5)
NEED_EDGES = np.arange(0, 12.1, 0.25)
# A car that has outstayed the last edge is taken to stay this much longer, on average.
LONG_STAY_HOURS = 24.0


@dataclass(frozen=True)
class StayForecast:
    """Cars by edges, as expected at plug-in. Each row starts at one, never rises and stays above zero.

    What is seen later needs no new forecast: dividing by the value reached so far gives the chances from then on.
    """

    staying: Chances
    """The chance that the car is still plugged in at each of `STAY_EDGES`."""
    wanting: Chances
    """The chance that it takes more than each of `NEED_EDGES`."""

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(np.concatenate([part.staying for part in parts]), np.concatenate([part.wanting for part in parts]))

    @classmethod
    def endless(cls, count: int) -> Self:
        """For cars of which nothing is known: each may stay and draw for ever."""
        return cls(*(np.ones((count, len(edges)), np.float32) for edges in (STAY_EDGES, NEED_EDGES)))

    def __len__(self) -> int:
        return len(self.staying)

    def __getitem__(self, rows: Any) -> Self:
        part = type(self)(self.staying[rows], self.wanting[rows])
        if "_taken" in vars(self):  # Summing again would be a tenth of a large fleet's dispatch step.
            vars(part)["_taken"] = self._taken[rows]
        return part

    def staying_at(self, hours: Floats) -> Floats:
        """The chance of still being there. Cars run along the last axis of `hours`, here and below."""
        beyond = np.maximum(hours - float(STAY_EDGES[-1]), 0)
        return _between(self.staying, STAY_EDGES, hours) * np.exp(beyond * (-1 / LONG_STAY_HOURS))

    def wanting_at(self, hours: Floats) -> Floats:
        """The chance of taking more than so many hours at full power."""
        return _between(self.wanting, NEED_EDGES, hours)

    def taken_within(self, hours: Floats) -> Floats:
        """The expected hours of charging, if the car is offered so many."""
        return _between(self._taken, NEED_EDGES, hours)

    def need_at(self, chance: Floats) -> Floats:
        """The need, in hours, that is exceeded with this chance."""
        cars = np.arange(len(self))
        right = np.clip((self.wanting > chance[:, None]).sum(axis=1), 1, len(NEED_EDGES) - 1)
        above, below = self.wanting[cars, right - 1], self.wanting[cars, right]
        share = np.clip((above - chance) / np.maximum(above - below, 1e-30), 0, 1)
        return np.asarray((right - 1 + share) * NEED_EDGES[1])

    @cached_property
    def _taken(self) -> Floats:
        taken = np.zeros(self.wanting.shape)
        np.add(self.wanting[:, 1:], self.wanting[:, :-1], out=taken[:, 1:])
        taken *= NEED_EDGES[1] / 2
        return taken.cumsum(axis=1, out=taken)


def _between(table: NDArray[Any], edges: Floats, at: Floats) -> Floats:
    """Each car's row of the table, interpolated. Past the edges it keeps its last value."""
    position = np.minimum(np.maximum(at * float(1 / edges[1]), 0), len(edges) - 1)
    left = np.minimum(position.astype(np.int32), len(edges) - 2)
    cell = left + np.arange(len(table)) * len(edges)
    first = table.take(cell)
    return np.asarray(first + (table.take(cell + 1) - first) * (position - left.astype(position.dtype)))
