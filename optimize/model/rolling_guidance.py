"""What a plan tells a rolling dispatcher about the hours ahead: arrivals, prices and reserve calls.

All of it travels in `Plan.signals`, one value per interval, and all of it was known at the gate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.fleet.sessions import Sessions
from domain.market.bids import Bid, offered_mw
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, DOWNWARD, ENERGY, UPWARD
from domain.plan import Plan
from domain.problem import Problem
from domain.timegrid import Floats
from optimize.dispatch.remaining import RemainingSessions, arrival_signals, numbered
from optimize.model.signals import EXPECTED_PRICE
from optimize.model.steps import Steps

ARRIVAL_SPREAD = "arrival_spread"
# The vehicles that arrive in an interval count as one large session for each of these ranges of stay.
STAY_HOURS = (2.0, 5.0, 10.0)
CALL_MINUTES = 30


def foreseen_signals(problem: Problem, sessions: Sessions, reserve_bids: Sequence[Bid]) -> dict[str, Floats]:
    """The signals for a plan that expects `sessions`."""
    expected = {EXPECTED_PRICE: problem.scenarios.mean(ENERGY), ARRIVAL_SPREAD: _arrival_spread(problem)}
    return expected | arrival_signals(sessions, problem.horizon, STAY_HOURS) | _call_signals(problem, reserve_bids)


@dataclass(frozen=True)
class Foreseen:
    """The signals, read back. Arrays run over the plan's intervals."""

    price: Floats
    arrivals: Sessions
    """Each plugs in as its interval ends, when a dispatcher would first see it."""
    arrival_spread: Floats
    """The standard deviation of the demand over the hours ahead, as a share of its mean."""
    calls_up: Floats
    """Equally likely scenarios by intervals, as shares of the award. With none, one scenario without calls."""
    calls_down: Floats

    @classmethod
    def of(cls, plan: Plan, round_trip: float) -> Self | None:
        """None if the plan's strategy sends no such signals."""
        signals, grid = plan.signals, plan.grid
        if ARRIVAL_SPREAD not in signals:
            return None

        up, down = (numbered(signals, name) for name in (ACTIVATION_UP, ACTIVATION_DOWN))
        calls = (up, down) if len(up) else (np.zeros((1, len(grid))),) * 2
        arrivals = RemainingSessions.expected(plan).sessions(grid.start, round_trip)
        return cls(signals[EXPECTED_PRICE], arrivals, signals[ARRIVAL_SPREAD], *calls)


def _arrival_spread(problem: Problem) -> Floats:
    sample, grid = problem.sample, problem.horizon
    if sample.boundaries is None:
        return np.zeros(len(grid))
    ahead = np.minimum(np.arange(len(grid)) + problem.settings.smpc.horizon_hours * 60 // grid.minutes, len(grid))
    demand_kwh = sample.boundaries.upper_kwh[:, ahead] - sample.boundaries.upper_kwh[:, :-1]
    mean = sample.probability @ demand_kwh
    return np.sqrt(sample.probability @ (demand_kwh - mean) ** 2) / np.maximum(mean, 1e-6)


def _call_signals(problem: Problem, bids: Sequence[Bid]) -> dict[str, Floats]:
    """In each half hour, the draws sorted by their net call and averaged over equally likely slices.

    Dispatch keeps one schedule for all call scenarios, so only each half hour's own distribution matters to it.
    """
    sample, grid, slices = problem.sample, problem.horizon, problem.settings.capacity_ratio.call_scenarios
    if not slices or not {ACTIVATION_UP, ACTIVATION_DOWN} & sample.series.keys():
        return {}
    steps = Steps.of(grid, max(CALL_MINUTES, grid.minutes))
    up, down = (steps.spread(steps.mean(sample.values(name))) for name in (ACTIVATION_UP, ACTIVATION_DOWN))
    up_mw, down_mw = (sum(offered_mw(bids, product, grid) for product in side) for side in (UPWARD, DOWNWARD))
    order = np.argsort(down * down_mw - up * up_mw, axis=0, kind="stable")
    reached = np.cumsum(sample.probability[order], axis=0) * slices
    signals = {}
    for number in range(slices):
        weight = np.diff(np.clip(reached - number, 0, 1), axis=0, prepend=0)
        for name, shares in ((ACTIVATION_UP, up), (ACTIVATION_DOWN, down)):
            signals[f"{name}_{number}"] = (weight * np.take_along_axis(shares, order, axis=0)).sum(axis=0)
    return signals
