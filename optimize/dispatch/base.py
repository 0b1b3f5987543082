"""The small interface through which a dispatcher sees the world. It shows nothing of the future."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from domain.market.clearing import Awards
from domain.market.series import DOWN, KW_PER_MW, SIDES, UP
from domain.market.stack import Stack, Tier
from domain.plan import Plan
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid
from optimize.dispatch.vehicles import Vehicles

# Rounding set points to the minimum can cost about this many cars' minimum in reserve.
ROUNDED_CARS = 2
# Enough to give up one award for another, and not to outweigh everything else.
MOST_DEARNESS = 3.0


@dataclass(frozen=True)
class Commitments:
    """What is settled before the day begins."""

    settings: Settings
    grid: TimeGrid
    plan: Plan
    awards: Awards

    @cached_property
    def stack(self) -> Stack:
        return Stack.of(self.settings.market)

    @cached_property
    def awarded_kw(self) -> dict[str, Floats]:
        """For each direction, services by intervals."""
        volumes_kw = {product: award.volume_kw for product, award in self.awards.reserves.items()}
        return {side: self.stack.by_service(volumes_kw, side, len(self.grid)) for side in SIDES}

    @cached_property
    def needed_kw(self) -> Floats:
        """Tiers by intervals: what the awards take."""
        return self.stack.needed_kw(self.awarded_kw[UP], self.awarded_kw[DOWN])

    def losses_per_mw(self, interval: int) -> dict[str, float]:
        """For each product with an award: what a shortfall forfeits and is fined."""
        return {
            product: float(
                award.payment_per_hour[interval] / award.volume_kw[interval] * KW_PER_MW
                + self.stack.rules_of(product).penalty_per_mw_hour(award.clearing_price[interval])
            )
            for product, award in self.awards.reserves.items()
            if award.volume_kw[interval] > 0
        }

    def dearness(self, interval: int) -> dict[Tier, float]:
        """Where services compete: what a shortfall in each tier costs, as a multiple of that in the cheapest."""
        stack, losses = self.stack, self.losses_per_mw(interval) if len(self.stack.services) > 1 else {}
        costs = {
            tier: max(min(each), 1e-6)
            for tier in stack.tiers
            if (each := [loss / weight for name, loss in losses.items() if (weight := stack.weight(tier, name))])
        }
        return {tier: min(cost / min(costs.values()), MOST_DEARNESS) for tier, cost in costs.items()}


@dataclass(frozen=True)
class Situation:
    """What an operator sees as an interval begins."""

    interval: int
    vehicles: Vehicles
    past_kw: Floats
    """The fleet's metered power in the intervals just before this one, as far as it is at hand."""

    @property
    def baseline_kw(self) -> float | None:
        """The power that reserve is measured against, if the rules name one other than the set point."""
        rules = self.vehicles.rules
        count = rules.baseline_minutes // rules.dispatch_minutes
        return float(self.past_kw[-count:].mean()) if count and len(self.past_kw) else None


class Dispatcher(ABC):
    """Proposes set points. The caller keeps them within each vehicle's limits, so none can cost a driver's target."""

    def __init__(self, commitments: Commitments) -> None:
        self.commitments = commitments

    def to_hold_kw(self, situation: Situation) -> dict[Tier, float]:
        """The reserve to aim at in each tier with an award: that, and what may be lost between set point and car."""
        commitments, min_kw = self.commitments, self.commitments.settings.fleet.min_charge_kw
        needed_kw = zip(commitments.stack.tiers, commitments.needed_kw[:, situation.interval], strict=True)
        return {tier: kw + situation.vehicles.doubt_kw(kw) + ROUNDED_CARS * min_kw for tier, kw in needed_kw if kw}

    @abstractmethod
    def set_points(self, situation: Situation) -> Floats:
        """Power for each vehicle that is plugged in as the interval begins."""

    def activated(self, situation: Situation, set_point_kw: Floats, change_kw: float) -> Floats:
        """Where it would like the vehicles once activation changes their total. What is left is shared by headroom."""
        return set_point_kw

    def on_arrival(self, interval: int, vehicles: Vehicles, unused_kw: float) -> Floats:
        """Power for vehicles that plug in during the interval, in their order of arrival.

        Each takes what it must, and what is left of the purchase. No answer may depend on a later arrival.
        """
        left_kw = unused_kw - (np.cumsum(vehicles.most_kw) - vehicles.most_kw)
        return np.maximum(left_kw, 0)

    def figures(self) -> Mapping[str, float]:
        """Results of the dispatcher's own, to show beside the settlement."""
        return {}
