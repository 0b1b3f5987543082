"""What the chance-constrained model is given: scenarios, and the first stage that they have to live with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyomo.core as pyo

from domain.timegrid import Floats
from optimize.model.batteries import Batteries
from optimize.model.offers import Offer, offers_at
from optimize.model.steps import Steps


@dataclass(frozen=True)
class Scenario:
    """One possible day. Arrays run over the batteries' steps unless they say otherwise."""

    probability: float
    batteries: Batteries
    """The energy of a trip is a rise in both energy boundaries."""
    single_vehicles: bool
    """Each battery is one vehicle, and so cannot charge and discharge at once."""
    reliability: Floats
    """Batteries by steps: the plugged or available probability, which discounts what a battery gives."""
    activation: Floats
    """The share of full activation that is asked for; downward is positive."""
    energy_price: Floats
    penalty: Floats
    """The cost of a deficit, per MW per hour."""
    end_band_kwh: tuple[Floats, Floats] | None = None
    """Each battery's least and most energy at the end."""

    def per_step(self, variable: pyo.Var) -> Floats:
        """The solved values of a variable that exists in some steps, with zero in the others."""
        values = np.zeros(len(self.activation))
        values[list(variable)] = [term.value for term in variable.values()]
        return values


@dataclass(frozen=True)
class Obligation:
    """The first stage, per step: expressions while it is being chosen, numbers once it is fixed."""

    volume_kw: Sequence[Any]
    made: Sequence[Any]
    """One if there is an offer, else zero."""
    most_kw: Sequence[float]
    purchase_kw: Sequence[Any] | None = None
    """None, as in the thesis, lets each scenario trade at the day-ahead price and choose its own baseline."""
    final_kwh: Any = 0.0
    """The energy above the lower boundary that the purchase is meant to leave."""
    held_products: Sequence[str] = ()
    """Products whose whole volume must be held, activated or not. The thesis asks only for what is activated."""

    @classmethod
    def of(cls, model: pyo.Block, offers: Sequence[Offer], steps: Steps) -> Self:
        """From a model with `add_offers`, at most one offer per block."""
        products = [offer.product for offer in offers[:1]]
        at = [offers_at(offers, steps.intervals(t), products) for t in range(len(steps))]
        return cls(
            volume_kw=[sum(model.volume_kw[i] for i in rows) for rows in at],
            made=[sum(model.made[i] for i in rows) for rows in at],
            most_kw=[sum(offers[i].most_kw for i in rows) for rows in at],
        )

    @property
    def coupled(self) -> bool:
        """A purchase ties the scenarios together, which suits the interior-point method better than the simplex."""
        return self.purchase_kw is not None

    def solved(self) -> Self:
        """The same obligation with its present values."""
        made = [round(pyo.value(made)) for made in self.made]
        volume_kw = [max(pyo.value(volume), 0.0) * on for volume, on in zip(self.volume_kw, made, strict=True)]
        return replace(
            self,
            volume_kw=volume_kw,
            made=made,
            most_kw=volume_kw,
            purchase_kw=self.purchase_kw and [pyo.value(purchase) for purchase in self.purchase_kw],
            final_kwh=pyo.value(self.final_kwh),
        )
