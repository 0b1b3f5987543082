"""How awards in several services add up on the same vehicles, so that no kW or kWh is counted twice.

In one direction, an award A needs the power m A and the energy s A: it lasts s / m hours at that power. An opposite
margin is power that need not last. A vehicle with free power p and free energy e may hold any mix of awards. The
fleet can then hold them all exactly if, for each duration τ among them,

    Σ over awards of  m A min(s / m / τ, 1)  ≤  Σ over vehicles of  min(p, e / τ)

Each such condition is a tier. A single service has one tier in each direction.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.market.rules import MarketRules
from domain.market.series import DOWN, SIDES, UP, activation_of, serves
from domain.market.services import Service
from domain.timegrid import Floats


@dataclass(frozen=True)
class Tier:
    """Its reserve is counted in kW of a service with this margin and sustain time: min(p / margin, e / sustain)."""

    number: int
    side: str
    margin: float
    sustain_hours: float

    @property
    def hours(self) -> float:
        return self.sustain_hours / self.margin

    @property
    def sign(self) -> int:
        """How its free power changes with the set point."""
        return 1 if self.side == UP else -1

    def weight(self, service: Service, side: str) -> float:
        """What a kW awarded to a service in one direction takes of this tier."""
        if side != self.side:
            return 0.0 if self.hours else service.opposite_margin / self.margin
        lasting = min(service.sustain_hours / service.power_margin / self.hours, 1) if self.hours else 1
        return service.power_margin / self.margin * lasting


@dataclass(frozen=True)
class Stack:
    services: Mapping[str, Service]
    """Those on sale. Arrays by services have their order."""
    service_of: Mapping[str, str]
    """For each product on sale."""
    tiers: tuple[Tier, ...]
    """The upward ones, then the downward ones, each with the longest first. Each direction has at least one."""

    @classmethod
    def of(cls, rules: MarketRules) -> Self:
        sold = rules.sold
        tiers: list[Tier] = []
        for side, other in ((UP, DOWN), (DOWN, UP)):
            terms = [(each.power_margin, each.sustain_hours) for each in sold.values() if _sells(each, side)]
            terms += [(1.0, 0.0) for each in sold.values() if each.opposite_margin and _sells(each, other)]
            terms = terms or [(each.power_margin, each.sustain_hours) for each in sold.values()][:1]
            by_hours = {round(sustain / margin, 9): (margin, sustain) for margin, sustain in reversed(terms)}
            for hours in sorted(by_hours, reverse=True):
                tiers.append(Tier(len(tiers), side, *by_hours[hours]))
        return cls(sold, {product: rules.service_of(product) for product in rules.products}, tuple(tiers))

    def side(self, side: str) -> list[Tier]:
        return [tier for tier in self.tiers if tier.side == side]

    def rules_of(self, product: str) -> Service:
        return self.services[self.service_of[product]]

    def row(self, product: str) -> int:
        """A product's place in arrays by services."""
        return list(self.services).index(self.service_of[product])

    def weight(self, tier: Tier, product: str) -> float:
        """What a kW of a product takes of a tier."""
        return sum(tier.weight(self.rules_of(product), side) for side in SIDES if serves(product, side))

    def own_tier(self, product: str, side: str) -> Tier:
        """The tier that a product brings about in one of its directions."""
        service = self.rules_of(product)
        return min(self.side(side), key=lambda tier: abs(tier.hours - service.sustain_hours / service.power_margin))

    def tiers_for(self, products: Iterable[str]) -> list[Tier]:
        """The tiers that can bind when only these products are awarded. They imply the others."""
        own = {self.own_tier(product, side) for product in products for side in SIDES if serves(product, side)}
        for product in products:
            if self.rules_of(product).opposite_margin:
                own |= {self.side(other)[-1] for side, other in ((UP, DOWN), (DOWN, UP)) if serves(product, side)}
        return [tier for tier in self.tiers if tier in own]

    def by_service(self, by_product: Mapping[str, Floats], side: str, count: int) -> Floats:
        """Services by `count` intervals: the sums over each one's products in a direction."""
        sums = np.zeros((len(self.services), count))
        for product, values in by_product.items():
            if serves(product, side):
                sums[self.row(product)] += values
        return sums

    def needed_kw(self, up_kw: Floats, down_kw: Floats) -> Floats:
        """What awards, by services along the first axis, take of each tier."""
        up, down = (
            np.array([[tier.weight(service, side) for service in self.services.values()] for tier in self.tiers])
            for side in (UP, DOWN)
        )
        return np.asarray(np.tensordot(up, up_kw, 1) + np.tensordot(down, down_kw, 1))

    def power_kw(self, up_kw: Floats, down_kw: Floats) -> tuple[Floats, Floats]:
        """The free power that awards, by services along the first axis, need upward and downward."""
        needed_kw, up, down = self.needed_kw(up_kw, down_kw), self.side(UP)[-1], self.side(DOWN)[-1]
        return needed_kw[up.number] * up.margin, needed_kw[down.number] * down.margin

    def per_tier(self, up: Floats, down: Floats) -> Floats:
        """Tiers by intervals, from rows for the first tiers of each direction. The other tiers get zeros."""
        values = np.zeros((len(self.tiers), up.shape[-1]))
        for side, rows in ((UP, up), (DOWN, down)):
            for tier, row in zip(self.side(side), np.atleast_2d(rows), strict=False):
                values[tier.number] = row
        return values

    def activations(self, side: str) -> list[str | None]:
        """By services: the name of its activation series in a direction, if it is sold in that direction."""
        names = {service: activation_of(each, side) for each, service in self.service_of.items() if serves(each, side)}
        return [names.get(service) for service in self.services]


def _sells(service: Service, side: str) -> bool:
    return any(product in SIDES[side] for product in service.reserves)
