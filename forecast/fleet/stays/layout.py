"""The terms of a hazard model. A car is a row of steps, and each term groups the steps that it treats alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from domain.timegrid import Floats, Ints

Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Keys:
    """All that a hazard depends on, for each car."""

    charger: Ints
    """A row of the chargers' tables. The last row, -1, is for one without history."""
    context: Ints
    declared: Ints
    """Zero where nothing is declared."""

    def __len__(self) -> int:
        return len(self.charger)

    def __getitem__(self, rows: Ints | slice) -> Self:
        return type(self)(self.charger[rows], self.context[rows], self.declared[rows])


@dataclass(frozen=True)
class Axis:
    """One way to group steps, such as by the hour of the day."""

    group: ArrayLike
    """Keys by steps, or whatever broadcasts to that."""
    reach: Sequence[float]
    """For each of the term's smoothings, how many groups away an event still counts as evidence."""
    cyclic: bool = False
    zones_from: Sequence[int] = ()
    """On a term's last axis, the groups at which a new zone begins."""

    def kernel(self, smoothing: int) -> Floats:
        count = int(np.max(self.group)) + 1
        apart = np.abs(np.arange(count)[:, None] - np.arange(count))
        if self.cyclic:
            apart = np.minimum(apart, count - apart)
        # The cut keeps out numbers so small that arithmetic on them is slow.
        return np.asarray(np.exp(-0.5 * (apart / max(self.reach[smoothing], 1e-3)) ** 2).round(4))


def _product(kernels: Sequence[Floats]) -> Floats:
    return np.asarray(np.kron(kernels[0], _product(kernels[1:])), float) if kernels else np.ones((1, 1))


@dataclass(frozen=True)
class Term:
    cells: NDArray[np.int32]
    """Keys by steps: the cell that each step falls in."""
    kernels: tuple[Singles, ...]
    """For each smoothing, cells by cells."""
    doubts: tuple[float, ...]
    """For each smoothing, the events that it takes to move an estimate halfway from what was expected."""
    zone: Ints
    """For each cell. Chargers may differ more in their evenings than their mornings, so each zone is weighed apart."""
    by_declared: bool = False
    """Its key is the declaration rather than the context."""

    @classmethod
    def of(cls, shape: tuple[int, int], doubts: Sequence[float], *axes: Axis, by_declared: bool = False) -> Self:
        cells = np.zeros(shape, np.int32)
        for axis in axes:
            cells = cells * (np.max(axis.group) + 1) + axis.group
        kernels = (_product([axis.kernel(each) for axis in axes]) for each in range(len(doubts)))
        singles, last = tuple(kernel.astype(np.float32) for kernel in kernels), axes[-1]
        zone = np.searchsorted(last.zones_from, np.arange(len(singles[0])) % (np.max(last.group) + 1), side="right")
        return cls(cells.astype(np.int32), singles, tuple(doubts), zone, by_declared)

    @property
    def zones(self) -> int:
        return int(self.zone.max()) + 1

    @property
    def size(self) -> int:
        return len(self.kernels[0])

    def key(self, keys: Keys) -> Ints:
        return keys.declared if self.by_declared else keys.context


@dataclass(frozen=True)
class Layout:
    prior: Floats
    """Contexts by steps: the hazard that is assumed without any history."""
    fleet: tuple[Term, ...]
    """Factors on the prior, shared by all chargers."""
    declaration: Term
    """Where each step lies against the declaration. Cell zero is for cars without one."""
    kept: Floats
    """For each of those cells, the share of the usual hazard that is assumed to remain, without any history."""
    added: Floats
    """Likewise, the hazard that the declaration adds."""
    own: tuple[Term, ...]
    """Factors that each charger has for itself."""

    @property
    def steps(self) -> int:
        return int(self.prior.shape[1])
