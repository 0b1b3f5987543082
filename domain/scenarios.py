"""Possible tomorrows, each with a probability."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from domain.fleet.boundaries import Boundaries
from domain.timegrid import Floats, Ints, TimeGrid

STARTING_VALUES = {"upper_kwh": "upper_start_kwh", "lower_kwh": "lower_start_kwh"}
"""A table has the energy boundaries at each interval's end. In a file, these columns hold them at the very start."""
# So many equally likely rows give any probability to within a hundredth of a percent.
REPEATED_ROWS = 10_000


@dataclass(frozen=True)
class ScenarioSet:
    grid: TimeGrid
    probability: Floats
    series: Mapping[str, Floats]
    """Scenarios by intervals, without gaps. `energy` is always there; a series with no history is left out."""
    boundaries: Boundaries | None = None
    """The fleet in each scenario. None when the sessions are known."""

    def __post_init__(self) -> None:
        if (self.probability < 0).any() or abs(self.probability.sum() - 1) > 1e-6:
            raise ValueError(f"probabilities must be non-negative and sum to one, not {self.probability.sum()}")
        for name, values in self.series.items():
            if values.shape != (len(self), len(self.grid)) or not np.isfinite(values).all():
                raise ValueError(f"{name} needs a finite value for every scenario and interval")

    def __len__(self) -> int:
        return len(self.probability)

    def values(self, name: str, otherwise: float | Floats = 0.0) -> Floats:
        """A series, scenarios by intervals, or `otherwise` if the set lacks it."""
        return np.broadcast_to(self.series.get(name, otherwise), (len(self), len(self.grid)))

    def mean(self, name: str) -> Floats:
        return self.probability @ self.values(name)

    def subset(self, rows: Any, probability: Floats | None = None) -> Self:
        """Some of the scenarios, with the given probabilities or their own, rescaled."""
        return replace(
            self,
            probability=self.probability[rows] / self.probability[rows].sum() if probability is None else probability,
            series={name: values[rows] for name, values in self.series.items()},
            boundaries=self.boundaries[rows] if self.boundaries else None,
        )

    def mixed(self, weights: Floats, probability: Floats) -> Self:
        """New scenarios that are weighted means of these; each row of `weights` sums to one."""
        return replace(
            self,
            probability=probability,
            series={name: weights @ values for name, values in self.series.items()},
            boundaries=self.boundaries.weighted(weights) if self.boundaries else None,
        )

    def expected(self) -> Self:
        """The one mean scenario."""
        return self.mixed(self.probability[None, :], np.ones(1))

    def on(self, grid: TimeGrid) -> Self:
        """The same scenarios on a shorter or coarser grid."""
        return replace(
            self,
            grid=grid,
            series={name: self.grid.convert(values, grid) for name, values in self.series.items()},
            boundaries=self.boundaries.on(grid) if self.boundaries else None,
        )

    def equally_likely(self) -> Ints:
        """Rows that stand for the scenarios with equal probabilities: all, or else many with repeats."""
        if (self.probability == self.probability[0]).all():
            return np.arange(len(self))
        return np.searchsorted(np.cumsum(self.probability), (np.arange(REPEATED_ROWS) + 0.5) / REPEATED_ROWS)

    def arrays(self) -> dict[str, Floats]:
        """The series and the boundaries, by name."""
        return {**self.series, **(self.boundaries.arrays() if self.boundaries else {})}

    def frame(self) -> pd.DataFrame:
        """A row for each scenario and interval. Of the energies' values per edge, it keeps the one at its end."""
        count, width = len(self), len(self.grid)
        scenario, interval = np.divmod(np.arange(count * width), width)
        keys = {
            "scenario": scenario,
            "probability": self.probability[scenario],
            "interval_start": self.grid.starts[interval],
            "interval_end": self.grid.ends[interval],
        }
        return pd.DataFrame(keys | {name: values[:, -width:].ravel() for name, values in self.arrays().items()})


@dataclass(frozen=True)
class GivenScenarios:
    """A user's scenarios. They may hold any of the series and boundaries."""

    file: str
    grid: TimeGrid
    probability: Floats
    arrays: Mapping[str, Floats]
    """Scenarios by intervals, or for the energy boundaries by edges. A starting value that is not given is NaN."""
    unread: tuple[str, ...] = ()
    """The file's other columns."""


def overlaps(first: Floats, second: Floats) -> Floats:
    """Two lists of probabilities, each laid end to end from 0 to 1: how far each of one overlaps each of the other."""
    one, other = (np.append(0, np.cumsum(each)) for each in (first, second))
    shared = np.minimum(one[1:, None], other[1:]) - np.maximum(one[:-1, None], other[:-1])
    return np.where(shared > 1e-12, shared, 0.0)


def cvar(cost: Floats, probability: Floats, share: float) -> float:
    """The mean of the costliest `share` of outcomes."""
    order = np.argsort(-cost, kind="stable")
    counted = np.diff(np.minimum(np.cumsum(probability[order]), share), prepend=0.0)
    return float(counted @ cost[order] / counted.sum())


def quantile(values: Floats, probability: Floats, level: float | Floats) -> Floats:
    """Along the first axis, the largest value that the outcome falls below with probability `level` at most."""
    if np.ndim(level) == 0 and (probability == probability[0]).all():  # As for draws. A plain sort is far quicker.
        return np.sort(values, axis=0)[min((np.cumsum(probability) <= level + 1e-9).sum(), len(values) - 1)]
    order = np.argsort(values, axis=0, kind="stable")
    rank = np.minimum((np.cumsum(probability[order], axis=0) <= level + 1e-9).sum(axis=0), len(values) - 1)
    return np.take_along_axis(np.take_along_axis(values, order, axis=0), rank[None], axis=0)[0]
