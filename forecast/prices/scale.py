"""The scale on which prices are modelled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.timegrid import Floats
from forecast.statistics import known_median, known_quantiles

# The prices that a gate's scale comes from: whole weeks, and few enough to follow a change of regime.
REFERENCE_HOURS = 14 * 24
# The scale is about linear within this many median absolute deviations of the centre.
WIDTH_IN_DEVIATIONS = 1.8
# A series that mostly repeats one value has no median deviation. Its large ones then lie this many widths out.
LARGE_LEVEL, LARGE_IN_WIDTHS = 0.9, 10
# Scaled prices end here, about 16 widths out, or at this quantile of the deviations where spikes are common.
SPIKE_LIMIT, RARE_LEVEL = 3.5, 0.975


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
        centre = known_median(latest)[:, None]
        levels = [0.5, LARGE_LEVEL, RARE_LEVEL, 1]
        usual, large, rare, most = known_quantiles(np.abs(latest - centre), levels)[..., None]
        width = np.maximum(WIDTH_IN_DEVIATIONS * usual, large / LARGE_IN_WIDTHS)
        width = np.select([width > 0, most > 0], [width, most], 1.0)
        return cls(centre, width, np.maximum(SPIKE_LIMIT, np.arcsinh(rare / width)))

    def at(self, gate: int) -> Self:
        return type(self)(self.centre[gate], self.width[gate], self.limit[gate])

    def apply(self, prices: Floats) -> Floats:
        widths = (prices - self.centre) / self.width
        # Several times quicker than np.arcsinh.
        size = np.log(np.abs(widths) + np.sqrt(widths * widths + 1))
        return np.copysign(np.minimum(size, self.limit), widths)

    def without_spikes(self, prices: Floats, forecast: Floats) -> Floats:
        """Cut off at the limit, or where a spike is forecast, at twice its distance from the centre."""
        twice = 2 * forecast - self.centre
        return np.clip(prices, np.fmin(self.undo(-self.limit), twice), np.fmax(self.undo(self.limit), twice))

    def undo(self, scaled: Floats) -> Floats:
        return self.centre + self.width * np.sinh(np.clip(scaled, -self.limit, self.limit))
