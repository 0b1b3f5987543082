"""Which limit each vehicle shares with which others."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from domain.timegrid import Floats, Ints


@dataclass(frozen=True)
class Sites:
    """Each method takes and gives a value per vehicle."""

    number: Ints
    limit_kw: Floats
    """Infinite for a vehicle at no limited site."""

    @classmethod
    def of(cls, names: pd.Index | None, limits_kw: Mapping[str, float]) -> Self | None:
        """None if no vehicle is at a limited site."""
        if names is None or not limits_kw:
            return None
        number = pd.Index(list(limits_kw), dtype="str").get_indexer(names.astype("str")) + 1
        return cls(number, np.array([np.inf, *limits_kw.values()])[number]) if number.any() else None

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.number[rows], self.limit_kw[rows])

    def total(self, values: Any) -> Floats:
        """The sum over the vehicle's site."""
        return np.bincount(self.number, values).astype(float)[self.number]

    def before(self, values: Floats, order: Ints | None = None) -> Floats:
        """The sum over the site's vehicles that come earlier, in the given order or their own."""
        order = np.arange(len(values)) if order is None else order
        order = order[np.argsort(self.number[order], kind="stable")]
        earlier, number = np.cumsum(values[order]) - values[order], self.number[order]
        sums = np.empty(len(values))
        sums[order] = earlier - earlier[np.searchsorted(number, number)]
        return sums

    def share_within(self, wanted_kw: Floats, room_kw: Floats) -> Floats:
        """The share of what its site's vehicles want that there is room for."""
        return np.clip(room_kw / np.maximum(self.total(wanted_kw), 1e-12), 0, 1)
