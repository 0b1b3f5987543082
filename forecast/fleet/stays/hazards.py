"""A discrete-time hazard: the fleet's, changed by the declaration, times the charger's own factors.

A hazard here is events per step at risk, where the step of the event counts half, as in a life table.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from domain.fleet.stays import Chances
from domain.timegrid import Floats
from forecast.fleet.stays.layout import Keys, Layout, Singles

# Nothing is certain: this share outlasts even the likeliest step.
LEAST_SURVIVAL = 0.02
# Chances stop at this curve, which single precision can hold. It keeps falling, so an overdue car is still at risk.
FLOOR, FLOOR_STEP = 1e-12, 0.6
# So many cars at a time stay in the processor's cache.
BLOCK = 1024
# Hazards below this decide who may wait, so they are calibrated apart from the others.
SMALL_HAZARD = 0.025


def _lasting(hazard: Singles | Floats) -> Floats:
    # In double precision, since the product passes through numbers too small for single.
    return np.cumprod(np.maximum((2 - hazard) / (2 + hazard), LEAST_SURVIVAL), axis=1, dtype=float)


def smallness(log_hazard: Singles) -> Singles:
    return np.asarray(np.maximum(np.log(SMALL_HAZARD, dtype=np.float32) - log_hazard, 0))


@dataclass(frozen=True)
class Hazards:
    usual: Singles
    """Contexts by steps: the fleet's hazard."""
    kept: Singles
    """Declarations by steps: the share of the usual hazard that remains."""
    added: Singles
    own: Singles
    """Chargers by the cells of all own terms: logarithms of factors."""
    calibration: Singles
    """Without and with a declaration: an intercept, and slopes on the fleet's log hazard and its `smallness`."""
    faith: Singles
    """One number: the share of a forecast that rests on the declaration alone, while the fleet has seen few."""

    def of_fleet(self, keys: Keys) -> Singles:
        """Cars by steps, before the charger's own factors."""
        hazard = self.usual[keys.context]
        if keys.declared.any():
            hazard *= self.kept[keys.declared]
            hazard += self.added[keys.declared]
        return hazard

    def survival(self, layout: Layout, keys: Keys) -> Chances:
        """Cars by edges."""
        chances = np.ones((len(keys), layout.steps + 1), np.float32)
        floor = (FLOOR * FLOOR_STEP ** np.arange(layout.steps)).astype(np.float32)
        as_declared = _lasting(layout.added[layout.declaration.cells])
        for first in range(0, len(keys), BLOCK):
            block = keys[first : first + BLOCK]
            lasting = _lasting(self._hazard(layout, block))
            if block.declared.any():
                lasting += self.faith * (block.declared > 0)[:, None] * (as_declared[block.declared] - lasting)
            chances[first : first + BLOCK, 1:] = np.maximum(lasting, floor)
        return chances

    def with_own(self, own: Singles) -> Self:
        return replace(self, own=own)

    def _hazard(self, layout: Layout, keys: Keys) -> Singles:
        intercept, slope, bend = self.calibration[np.minimum(keys.declared, 1)].T[:, :, None]
        logarithm = np.log(self.of_fleet(keys))
        logarithm = intercept + slope * logarithm + bend * smallness(logarithm)
        own = self.own[keys.charger]
        starts = np.arange(len(keys), dtype=np.int32)[:, None] * own.shape[1]
        for term in layout.own:
            if not term.by_declared or keys.declared.any():
                logarithm += own.take(term.cells[term.key(keys)] + starts)
            starts += term.size
        return np.asarray(np.exp(np.minimum(logarithm, 1)))
