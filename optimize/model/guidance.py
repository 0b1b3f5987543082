"""Making a plan's guidance for the dispatchers that plan some hours ahead."""

from collections.abc import Sequence

import numpy as np

from domain.fleet.sessions import Sessions
from domain.guidance import ExpectedArrivals, Guidance, LookAhead, RollingHorizon
from domain.market.bids import Bid, offered_mw
from domain.market.clearing import IMBALANCE_SPREAD_SHARE
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, DOWN, DOWNWARD, ENERGY, IMBALANCE, UP, UPWARD
from domain.problem import Problem
from domain.timegrid import Floats, TimeGrid, hours_since
from optimize.model.activation import calls
from optimize.model.steps import Steps

# The edges between the classes of expected arrivals, by dwell time and by charging time. The rolling dispatchers
# build a Pyomo model in every interval, and get fewer classes.
LOOK_AHEAD_STAY_HOURS = (2.0, 5.0, 10.0, 15.0)
LOOK_AHEAD_CHARGING_HOURS = (1.25, 3.0)
ROLLING_STAY_HOURS = (2.0, 5.0, 10.0)
# Scenarios of activation have one value for each step of this length.
ACTIVATION_MINUTES = 30
# A lower derating factor counts as this one, so that the buffer is never more than the award itself.
LEAST_DERATING = 0.5


def look_ahead_guidance(
    problem: Problem, sessions: Sessions, derating: Floats, lost_share: Floats | float = 0.0
) -> Guidance:
    """For a plan that expects `sessions`, and offers the share `derating` of the reserve that they would hold.

    `lost_share` is the round-trip loss of answering activation, as a share of each service's upward award.
    """
    nothing = np.zeros(len(problem.horizon))
    # A surplus of forecast needs may yet vanish. Without imbalance prices, shedding it early would then be paid twice.
    paid_twice = problem.settings.fleet.learned and IMBALANCE not in problem.sample.series
    return Guidance(
        expected_price=problem.scenarios.mean(ENERGY),
        arrivals=expected_arrivals(sessions, problem.horizon, LOOK_AHEAD_STAY_HOURS, LOOK_AHEAD_CHARGING_HOURS),
        look_ahead=LookAhead(
            buffer_share=1 / np.maximum(derating, LEAST_DERATING) - 1,
            activation_up=problem.scenarios.probability @ calls(problem, problem.scenarios, UP) + lost_share,
            activation_down=problem.scenarios.probability @ calls(problem, problem.scenarios, DOWN),
            intended_up_kw=nothing,
            intended_down_kw=nothing,
            discharge_kw=nothing,
            energy_weight=1.0,
            deviation_loss=IMBALANCE_SPREAD_SHARE if paid_twice else None,
        ),
    )


def rolling_guidance(problem: Problem, sessions: Sessions, reserve_bids: Sequence[Bid]) -> Guidance:
    """For a plan that expects `sessions`."""
    return Guidance(
        expected_price=problem.scenarios.mean(ENERGY),
        arrivals=expected_arrivals(sessions, problem.horizon, ROLLING_STAY_HOURS),
        rolling=RollingHorizon(_arrival_spread(problem), *_activation_scenarios(problem, reserve_bids)),
    )


def expected_arrivals(
    sessions: Sessions, grid: TimeGrid, stay_hours: Sequence[float], charging_hours: Sequence[float] = ()
) -> ExpectedArrivals:
    """Each interval's arrivals as one large session per class of stay and of charging time, split at those hours."""
    sessions = sessions[(sessions.plug_in > grid.start) & (sessions.plug_in <= grid.end)]
    interval = np.ceil(hours_since(grid.start, sessions.plug_in) / grid.step_hours - 1e-9).astype(np.int64) - 1
    need_kwh, classes = sessions.target_kwh, (len(stay_hours) + 1, len(charging_hours) + 1)
    stay = np.searchsorted(stay_hours, sessions.stay_hours)
    charging = np.searchsorted(charging_hours, need_kwh / sessions.power_kw)
    cell = (stay * classes[1] + charging) * len(grid) + np.maximum(interval, 0)

    def summed(values: Floats) -> Floats:
        return np.bincount(cell, values, classes[0] * classes[1] * len(grid)).reshape(-1, len(grid)).astype(float)

    totals = {"power_kw": summed(sessions.power_kw), "need_kwh": summed(need_kwh)}
    leaves = summed(sessions.power_kw * hours_since(grid.start, sessions.plug_out))
    totals["until_hours"] = leaves / np.maximum(totals["power_kw"], 1e-9)
    # All guidance is stored with its run, so what says nothing is left out.
    if (sessions.room_kwh != sessions.need_kwh).any():
        totals["room_kwh"] = summed(sessions.room_kwh)
    if sessions.discharge_kw.any():
        totals |= {"discharge_kw": summed(sessions.discharge_kw), "floor_kwh": summed(sessions.floor_kwh)}
    return ExpectedArrivals(**totals)


def _arrival_spread(problem: Problem) -> Floats:
    sample, grid = problem.sample, problem.horizon
    if sample.boundaries is None:
        return np.zeros(len(grid))
    ahead = np.minimum(np.arange(len(grid)) + problem.settings.smpc.horizon_hours * 60 // grid.minutes, len(grid))
    demand_kwh = sample.boundaries.upper_kwh[:, ahead] - sample.boundaries.upper_kwh[:, :-1]
    mean = sample.probability @ demand_kwh
    return np.sqrt(sample.probability @ (demand_kwh - mean) ** 2) / np.maximum(mean, 1e-6)


def _activation_scenarios(problem: Problem, bids: Sequence[Bid]) -> list[Floats]:
    """In each half hour, the draws sorted by their net activation and averaged over equally likely slices.

    Dispatch keeps one schedule for all these scenarios, so only each half hour's own distribution matters to it.
    """
    sample, grid, slices = problem.sample, problem.horizon, problem.settings.capacity_ratio.call_scenarios
    if not slices or not {ACTIVATION_UP, ACTIVATION_DOWN} & sample.series.keys():
        return []
    steps = Steps.of(grid, max(ACTIVATION_MINUTES, grid.minutes))
    up, down = (steps.spread(steps.mean(sample.values(name))) for name in (ACTIVATION_UP, ACTIVATION_DOWN))
    up_mw, down_mw = (sum(offered_mw(bids, product, grid) for product in side) for side in (UPWARD, DOWNWARD))
    order = np.argsort(down * down_mw - up * up_mw, axis=0, kind="stable")
    reached = np.cumsum(sample.probability[order], axis=0) * slices
    weights = [np.diff(np.clip(reached - number, 0, 1), axis=0, prepend=0) for number in range(slices)]
    ranked = (np.take_along_axis(shares, order, axis=0) for shares in (up, down))
    return [np.array([(weight * shares).sum(axis=0) for weight in weights]) for shares in ranked]
