"""What the rolling-horizon dispatchers share: plan some hours ahead, and carry out only the first interval."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from pyomo.common.gc_manager import PauseGC

from domain.fleet.sessions import Sessions
from domain.plan import Plan
from domain.timegrid import Floats, TimeGrid
from optimize.dispatch.base import Commitments, Dispatcher, Situation
from optimize.dispatch.follow import FollowDispatcher
from optimize.dispatch.remaining import RemainingSessions
from optimize.solver.highs import NoSolutionError


@dataclass(frozen=True)
class Expectations:
    """A plan's guidance in the terms of a rolling dispatcher. Arrays run over the plan's intervals."""

    price: Floats
    arrivals: Sessions
    """Each plugs in as its interval ends, when a dispatcher would first see it."""
    arrival_spread: Floats
    activation_up: Floats
    """Equally likely scenarios by intervals. If the plan gives none, one scenario without activation."""
    activation_down: Floats

    @classmethod
    def of(cls, plan: Plan, round_trip: float) -> Self | None:
        """None if the plan was not made for a rolling dispatcher."""
        guidance, rolling = plan.guidance, plan.guidance.rolling
        if not rolling or not guidance.arrivals or guidance.expected_price is None:
            return None
        nothing = np.zeros((1, len(plan.grid)))
        up, down = (
            nothing if shares is None else shares for shares in (rolling.activation_up, rolling.activation_down)
        )
        arrivals = RemainingSessions.expected(guidance.arrivals, plan.grid).sessions(plan.grid.start, round_trip)
        return cls(guidance.expected_price, arrivals, rolling.arrival_spread, up, down)


@dataclass(frozen=True)
class Window:
    """The intervals from now to the end of the rolling horizon. Beyond the day, the plan stands for the purchase."""

    grid: TimeGrid
    intervals: slice
    """Its place in the plan."""
    purchase_kw: Floats
    price: Floats
    arrivals: Sessions
    """Those still to come."""

    @classmethod
    def of(cls, commitments: Commitments, expected: Expectations, now: int, hours: int) -> Self:
        plan, awards, day = commitments.plan, commitments.awards, len(commitments.grid)
        intervals = slice(now, min(now + hours * 60 // plan.grid.minutes, len(plan.grid)))
        grid = TimeGrid(plan.grid.edges[now], plan.grid.edges[intervals.stop], plan.grid.minutes)
        bought_kw = awards.bought_kw if commitments.settings.market.flat_energy else plan.power_kw[:day]
        # Clearing gives zeros while the day's prices are not in.
        price = awards.energy_price if awards.energy_price.any() else expected.price[:day]
        plug_in = expected.arrivals.plug_in
        return cls(
            grid=grid,
            intervals=intervals,
            purchase_kw=np.concatenate([bought_kw, plan.power_kw[day:]])[intervals],
            price=np.concatenate([price, expected.price[day:]])[intervals],
            arrivals=expected.arrivals[(plug_in > grid.start) & (plug_in < grid.end)],
        )

    def of_day(self, values: Floats) -> Floats:
        """Valuation for the delivery day's intervals, in the window; zero beyond the day."""
        inside = values[self.intervals]
        return np.pad(inside, (0, len(self.grid) - len(inside)))


class RollingDispatcher(Dispatcher):
    """Chooses the fleet's total with a model, and shares it among the vehicles as `follow` does.

    An interval is left to `follow` if the plan does not say what lies ahead, or if the solver gives no answer.
    """

    def __init__(self, commitments: Commitments) -> None:
        super().__init__(commitments)
        fleet = commitments.settings.fleet
        self.expected = Expectations.of(commitments.plan, fleet.charge_efficiency * fleet.discharge_efficiency)
        self._follow = FollowDispatcher(commitments)
        self._followed = 0

    @abstractmethod
    def total_kw(self, situation: Situation, expected: Expectations) -> float:
        """The sum of the set points."""

    def set_points(self, situation: Situation) -> Floats:
        if not len(situation.vehicles):
            return np.zeros(0)
        try:
            with PauseGC():
                total_kw = self.total_kw(situation, self.expected) if self.expected else None
        except NoSolutionError:
            total_kw = None
        if total_kw is None:
            self._followed += 1
            return self._follow.set_points(situation)
        return self._follow.share(situation, total_kw)

    def activated(self, situation: Situation, set_point_kw: Floats, change_kw: float) -> Floats:
        return self._follow.activated(situation, set_point_kw, change_kw)

    def figures(self) -> Mapping[str, float]:
        return {"intervals_left_to_follow": self._followed}
