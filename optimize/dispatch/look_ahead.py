"""The default dispatcher for a plan that says which vehicles it expects: it follows the purchase, looking ahead."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from domain.fleet.sessions import Sessions
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, ENERGY
from domain.problem import Problem
from domain.timegrid import Floats, Ints
from optimize.dispatch.allocation import TOLERANCE_KW, in_order
from optimize.dispatch.base import Commitments, Situation
from optimize.dispatch.deviation import Ahead, least_deviation
from optimize.dispatch.follow import FollowDispatcher
from optimize.dispatch.remaining import RemainingSessions, arrival_signals
from optimize.dispatch.vehicles import Vehicles
from optimize.dispatch.waiting_cost import power_levels
from optimize.dispatch.window import Cohorts, window_edges
from optimize.model import signals
from optimize.solver.highs import NoSolutionError

# What is left after a window is charged within about this many hours.
FINAL_HOURS = 16
# Price steps and deviations move about this share of the load after the cleared prices; the rest keeps to the plan's.
# The shares are for an energy weight of 0 and of 1.
CLEARED_PRICE_SHARES = (0.15, 0.4)
# As a share of the typical value of energy: how much it counts that the program gave a cohort its power.
ADVICE_WEIGHT = 0.1
# The classes in which a plan reports the arrivals that it expects.
STAY_HOURS = (2.0, 5.0, 10.0, 15.0)
CHARGING_HOURS = (1.25, 3.0)


def netting_signals(
    problem: Problem, sessions: Sessions, derating_factor: Floats, lost_share: Floats | float = 0.0
) -> dict[str, Floats]:
    """The signals of a plan that expects `sessions`, and offers that share of the reserve that they would hold.

    `lost_share` is the round-trip loss of answering activation, as a share of the upward award.
    """
    return arrival_signals(sessions, problem.horizon, STAY_HOURS, CHARGING_HOURS) | {
        signals.EXPECTED_PRICE: problem.scenarios.mean(ENERGY),
        signals.CALLED_UP: problem.scenarios.mean(ACTIVATION_UP) + lost_share,
        signals.CALLED_DOWN: problem.scenarios.mean(ACTIVATION_DOWN),
        signals.CUSHION_SHARE: 1 / np.maximum(derating_factor, 0.5) - 1,
    }


def following(commitments: Commitments) -> FollowDispatcher:
    """The dispatcher of `dispatch.method = "follow"`, which does what the plan's signals allow."""
    looks_ahead = signals.CUSHION_SHARE in commitments.plan.signals
    return LookAheadDispatcher(commitments) if looks_ahead else FollowDispatcher(commitments)


class LookAheadDispatcher(FollowDispatcher):
    """A small linear program chooses each interval's total, and says which cohorts should not wait.

    The fleet never needs just what was bought. The program nets surpluses against lacks over the hours ahead, and
    puts what remains where the cleared prices make it cheapest.
    """

    # The program itself sees to the awards, so the vehicles need not hold on to more reserve than the plan did.
    reserve_weight = 1.0

    def __init__(self, commitments: Commitments) -> None:
        plan, awards, day = commitments.plan, commitments.awards, len(commitments.grid)
        beyond = (0, len(plan.grid) - day)
        self._arrivals = RemainingSessions.expected(plan)
        self._price = np.append(awards.energy_price, plan.signals[signals.EXPECTED_PRICE][day:])
        # Stored plans may lack the intended reserve, the discharge and the energy weight.
        self._up_kw = np.pad(awards.up_kw, beyond) + plan.signals.get(signals.INTENDED_UP_KW, 0.0)
        self._down_kw = np.pad(awards.down_kw, beyond) + plan.signals.get(signals.INTENDED_DOWN_KW, 0.0)
        self._discharge_kw = plan.signals.get(signals.DISCHARGE_KW, np.zeros(len(plan.grid)))
        called_up, called_down = (plan.signals[name] for name in (signals.CALLED_UP, signals.CALLED_DOWN))
        self._activation_kw = self._down_kw * called_down - self._up_kw * called_up
        backlog_kwh = plan.signals[signals.BACKLOG_KWH]
        self._backlog_kwh = np.append(backlog_kwh, backlog_kwh[-1] - plan.power_kw[-1] * plan.grid.step_hours)
        # Set for each interval by `set_points`, and used until its activation has been answered.
        self._deviation_kw, self._merit = 0.0, np.zeros((0, 0))
        super().__init__(commitments)

    def plan_values(self) -> tuple[Floats, Floats, Floats]:
        energy, up, down = super().plan_values()
        told = self.commitments.plan.signals
        share = np.interp(told.get(signals.ENERGY_WEIGHT, 1.0), (0, 1), CLEARED_PRICE_SHARES)
        return energy + share * (self._price - told[signals.EXPECTED_PRICE]), up, down

    def set_points(self, situation: Situation) -> Floats:
        vehicles, now = situation.vehicles, situation.interval
        levels_kw = power_levels(vehicles)
        self._deviation_kw, self._merit = 0.0, super().merit(situation, levels_kw)
        if not len(vehicles):
            return np.zeros(0)
        ahead = self._ahead(now)
        stays = RemainingSessions.remaining(vehicles) + self._still_to_come(now, ahead)
        cohorts = Cohorts.of(stays, ahead.edges.astype(float) * vehicles.step_hours, vehicles.round_trip)
        cohort = cohorts.of_stay[: len(vehicles)]
        rank = _ranks(self._merit, levels_kw, cohort, cohorts.of_stay.max() + 1)
        try:
            advice = least_deviation(cohorts, ahead, rank, self.commitments.settings, vehicles.round_trip)
        except NoSolutionError:
            return super().set_points(situation)
        planned = _first_steps(self._merit, levels_kw, cohort, advice.power_kw)
        self._merit += np.where(levels_kw[:-1] < 0, -advice.discharging_cost[cohort], advice.charging_cost[cohort])
        self._merit += ADVICE_WEIGHT * self.scale * np.where(planned, -1, 1)
        self._deviation_kw = advice.deviation_kw
        total_kw = self.purchase_kw[now] + advice.deviation_kw
        given_kw = min(advice.discharge_kw, self._discharge_kw[now])
        return self.share(situation, total_kw, self.urgent_kw(vehicles, total_kw + given_kw))

    def on_arrival(self, interval: int, vehicles: Vehicles, unused_kw: float) -> Floats:
        return super().on_arrival(interval, vehicles, unused_kw + min(self._deviation_kw, 0))

    def merit(self, situation: Situation, levels_kw: Floats) -> Floats:
        return self._merit

    def _ahead(self, now: int) -> Ahead:
        plan = self.commitments.plan
        per_hour, count = 60 // plan.grid.minutes, len(plan.grid)
        edges = window_edges(now, per_hour, count)
        window, end = slice(now, edges[-1]), int(edges[-1])
        # Near the plan's end, its last hours stand in for those after the window.
        after = slice(max(min(end, count - 6 * per_hour), 0), end + FINAL_HOURS * per_hour)
        return Ahead(
            edges=edges - now,
            purchase_kw=self.purchase_kw[window],
            bought=(np.arange(now, end) < len(self.commitments.grid)).astype(float),
            discharge_kw=self._discharge_kw[window],
            price=self._price[window],
            up_kw=self._up_kw[window],
            down_kw=self._down_kw[window],
            cushion=plan.signals[signals.CUSHION_SHARE][window],
            activation_kw=np.append(0, self._activation_kw[window][1:]),
            final_demand_kwh=float(self._backlog_kwh[end]),
            final_price=float(np.quantile(self._price[after], signals.FINAL_ENERGY_QUANTILE)),
        )

    def _still_to_come(self, now: int, ahead: Ahead) -> RemainingSessions:
        """The window's expected arrivals. They come in the middle of their interval, but too late for this one."""
        hours = self.commitments.grid.step_hours
        seen = np.round(self._arrivals.arrives / hours) - now
        stays = self._arrivals[(seen > 0) & (seen <= ahead.edges[-1])]
        arrives = np.maximum(stays.arrives - (now + 0.5) * hours, hours)
        return replace(stays, arrives=arrives, leaves=stays.leaves - now * hours)


def _ranks(merit: Floats, levels_kw: Floats, cohort: Ints, count: int) -> Floats:
    """Each cohort's place by the mean merit of its vehicles' steps, from 0 for the most pressing towards 1."""
    sizes_kw = np.diff(levels_kw, axis=0)
    total, size_kw = (np.bincount(cohort, values.sum(axis=0), count) for values in (merit * sizes_kw, sizes_kw))
    return np.asarray(np.round(total / np.maximum(size_kw, 1e-6), 6).argsort(kind="stable").argsort() / count)


def _first_steps(merit: Floats, levels_kw: Floats, cohort: Ints, power_kw: Floats) -> NDArray[np.bool_]:
    """The steps that make up each cohort's power, taken in the order of merit."""
    sizes_kw = np.diff(levels_kw, axis=0)
    owner = np.broadcast_to(cohort, merit.shape).ravel()
    order = np.lexsort((in_order(merit, sizes_kw > TOLERANCE_KW).ravel(), owner))
    owner, sizes_kw = owner[order], sizes_kw.ravel()[order]
    before_kw = np.cumsum(sizes_kw) - sizes_kw
    before_kw -= before_kw[np.searchsorted(owner, owner)]
    wanted_kw = power_kw - np.bincount(cohort, levels_kw[0], len(power_kw))
    taken = np.empty(len(order), bool)
    taken[order] = np.round(before_kw + sizes_kw / 2 - wanted_kw[owner], 4) <= 0
    return taken.reshape(merit.shape)
