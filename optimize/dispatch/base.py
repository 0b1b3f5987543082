"""The small interface through which a dispatcher sees the world. It shows nothing of the future."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from domain.market.clearing import Awards
from domain.plan import Plan
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid
from optimize.dispatch.vehicles import Vehicles

# Rounding set points to the minimum can cost about this many cars' minimum in reserve.
ROUNDED_CARS = 2


@dataclass(frozen=True)
class Commitments:
    """What is settled before the day begins."""

    settings: Settings
    grid: TimeGrid
    plan: Plan
    awards: Awards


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

    def to_hold_kw(self, situation: Situation) -> tuple[float, float]:
        """The upward and downward reserve to aim at: the awards, and what may be lost between set point and car."""
        awards, min_kw = self.commitments.awards, self.commitments.settings.fleet.min_charge_kw
        up_kw, down_kw = (
            kw + situation.vehicles.doubt_kw(kw) + ROUNDED_CARS * min_kw if kw else 0.0
            for kw in (awards.up_kw[situation.interval], awards.down_kw[situation.interval])
        )
        return up_kw, down_kw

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
