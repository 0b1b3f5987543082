"""A model's time steps: whole dispatch intervals, fine where money is committed and coarse beyond."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from domain.timegrid import Floats, Ints, TimeGrid


@dataclass(frozen=True)
class Steps:
    grid: TimeGrid
    edges: Ints
    """Positions among the grid's edges, from its first to its last."""

    @classmethod
    def of(cls, grid: TimeGrid, minutes: int, *, fine_intervals: int | None = None, later_minutes: int = 60) -> Self:
        """Steps of `minutes` over the first `fine_intervals` of the grid, and of `later_minutes` after them."""
        switch = len(grid) if fine_intervals is None else fine_intervals
        fine = np.arange(0, switch, minutes // grid.minutes)
        return cls(
            grid, np.concatenate([fine, np.arange(switch, len(grid), later_minutes // grid.minutes), [len(grid)]])
        )

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges).astype(float) * self.grid.step_hours

    def covering(self, intervals: slice) -> range:
        """The steps that overlap some dispatch intervals."""
        first = int(np.searchsorted(self.edges, intervals.start, side="right")) - 1
        return range(first, int(np.searchsorted(self.edges, intervals.stop)))

    def intervals(self, step: int) -> slice:
        return slice(int(self.edges[step]), int(self.edges[step + 1]))

    def mean(self, values: Floats) -> Floats:
        """From intervals to steps, along the last axis."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1) / np.diff(self.edges)

    def least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.edges[:-1], axis=-1)

    def spread(self, values: Floats) -> Floats:
        """From steps to intervals, along the last axis."""
        return np.repeat(values, np.diff(self.edges), axis=-1)
