"""The scale on which prices are modelled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.timegrid import Floats

REFERENCE_HOURS = 14 * 24
WIDTH_IN_DEVIATIONS = 1.8
SPIKE_LIMIT = 3.5


@dataclass(frozen=True)
class Scale:
    """asinh((price − centre) / width): linear for usual prices, logarithmic for spikes of either sign.

    Each gate has its own, so calm and wild months look alike to the models. Values have gates as their first axis.
    """

    centre: Floats
    width: Floats
    limit: Floats
    """Scaled prices are cut off here, so that a rare spike moves neither the forecast nor its mean."""

    @classmethod
    def fitted(cls, by_gate: Floats) -> Self:
        """From the latest prices at each gate, given gates by the hours that became known since the gate before."""
        known = ~np.isnan(by_gate)
        count = known.sum(axis=1).cumsum().clip(min=1)[:, None]
        latest = by_gate[known][count - 1 - np.arange(REFERENCE_HOURS) % count]
        centre = np.median(latest, axis=1, keepdims=True)
        usual, large, rare, most = np.quantile(np.abs(latest - centre), [0.5, 0.9, 0.975, 1], axis=1, keepdims=True)
        width = np.maximum(WIDTH_IN_DEVIATIONS * usual, large / 10)
        width = np.select([width > 0, most > 0], [width, most], 1.0)
        return cls(centre, width, np.maximum(SPIKE_LIMIT, np.arcsinh(rare / width)))

    def at(self, gate: int) -> Self:
        return type(self)(self.centre[gate], self.width[gate], self.limit[gate])

    def apply(self, prices: Floats) -> Floats:
        return np.clip(np.arcsinh((prices - self.centre) / self.width), -self.limit, self.limit)

    def without_spikes(self, prices: Floats) -> Floats:
        return self.undo(self.apply(prices))

    def undo(self, scaled: Floats) -> Floats:
        return self.centre + self.width * np.sinh(np.clip(scaled, -self.limit, self.limit))
