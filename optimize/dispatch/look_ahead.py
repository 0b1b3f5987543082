"""The default dispatcher for a plan that says which vehicles it expects: it follows the purchase, looking ahead."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from domain.market.series import DOWN, UP
from domain.timegrid import Floats, Ints, TimeGrid
from optimize.dispatch.allocation import TOLERANCE_KW, in_order
from optimize.dispatch.base import Commitments, Situation
from optimize.dispatch.deviation import Ahead, least_deviation
from optimize.dispatch.follow import FollowDispatcher
from optimize.dispatch.remaining import RemainingSessions
from optimize.dispatch.vehicles import Vehicles
from optimize.dispatch.waiting_cost import power_levels
from optimize.dispatch.window import Cohorts, window_edges
from optimize.model.holding import Holding, allowance
from optimize.model.values import FINAL_ENERGY_QUANTILE
from optimize.solver.highs import NoSolutionError
from optimize.solver.rolling import RollingMatrix

# What is left after a window is charged within about this many hours.
FINAL_HOURS = 16
# Near the plan's end, this many of its last hours stand in for those after the window.
LAST_HOURS = 6
# Price steps and deviations move about this share of the load after the cleared prices; the rest keeps to the plan's.
# The shares are for an energy weight of 0 and of 1.
CLEARED_PRICE_SHARES = (0.15, 0.4)
# As a share of the typical value of energy: how much it counts that the program gave a cohort its power.
ADVICE_WEIGHT = 0.1


def following(commitments: Commitments) -> FollowDispatcher:
    """The dispatcher of `dispatch.method = "follow"`, which does what the plan's guidance allows."""
    return LookAheadDispatcher(commitments) if commitments.plan.guidance.look_ahead else FollowDispatcher(commitments)


class LookAheadDispatcher(FollowDispatcher):
    """A small linear program chooses each interval's total, and says which cohorts should not wait.

    The fleet never needs just what was bought. The program nets surpluses against lacks over the hours ahead, and
    puts what remains where the cleared prices make it cheapest.
    """

    # The program itself sees to the awards, so the vehicles need not hold on to more reserve than the plan did.
    reserve_weight = 1.0

    def __init__(self, commitments: Commitments) -> None:
        plan, awards, day = commitments.plan, commitments.awards, len(commitments.grid)
        guidance, beyond = plan.guidance, (0, len(plan.grid) - day)
        told, expected_price, remaining_kwh = guidance.look_ahead, guidance.expected_price, guidance.remaining_kwh
        assert told and guidance.arrivals and expected_price is not None and remaining_kwh is not None
        self._told, self._matrix = told, RollingMatrix()
        self._arrivals = RemainingSessions.expected(guidance.arrivals, plan.grid)
        self._unseen_kw = self._charging_on_arrival_kw(plan.grid) * commitments.settings.fleet.learned
        self._price = np.append(awards.energy_price, expected_price[day:])
        self._price_error = self._price - expected_price
        up_kw = np.pad(commitments.awarded_kw[UP], ((0, 0), beyond)) + told.intended_up_kw
        down_kw = np.pad(commitments.awarded_kw[DOWN], ((0, 0), beyond)) + told.intended_down_kw
        extra = np.array([[allowance(service)] for service in commitments.stack.services.values()])
        self._needed_kw = commitments.stack.needed_kw(extra * up_kw, extra * down_kw)
        self._activation_kw = (down_kw * told.activation_down - up_kw * told.activation_up).sum(axis=0)
        self._remaining_kwh = np.append(remaining_kwh, remaining_kwh[-1] - plan.power_kw[-1] * plan.grid.step_hours)
        # Set for each interval by `set_points`, and used until its activation has been answered.
        self._deviation_kw, self._marginal_cost = 0.0, np.zeros((0, 0))
        super().__init__(commitments)

    def plan_values(self) -> tuple[Floats, Floats]:
        energy, reserve = super().plan_values()
        share = np.interp(self._told.energy_weight, (0, 1), CLEARED_PRICE_SHARES)
        return energy + share * self._price_error, reserve

    def set_points(self, situation: Situation) -> Floats:
        vehicles, now = situation.vehicles, situation.interval
        levels_kw = power_levels(vehicles)
        self._deviation_kw, self._marginal_cost = 0.0, super().marginal_cost(situation, levels_kw)
        if not len(vehicles):
            return np.zeros(0)
        ahead = self._ahead(situation)
        settings, stays, row = self.commitments.settings, vehicles.remaining(), np.arange(len(vehicles))
        if settings.fleet.learned:
            stays, row = stays.merged(vehicles.step_hours)
        edge_hours = ahead.edges.astype(float) * vehicles.step_hours
        cohorts = Cohorts.of(
            stays + self._still_to_come(now, ahead), edge_hours, vehicles.round_trip, Holding.of(settings)
        )
        cohort = cohorts.of_stay[row[: len(vehicles)]]
        rank = _ranks(self._marginal_cost, levels_kw, cohort, cohorts.of_stay.max() + 1)
        try:
            advice = least_deviation(self._matrix, cohorts, ahead, rank, settings, vehicles.round_trip)
        except NoSolutionError:
            return super().set_points(situation)
        power_kw = advice.power_kw
        if settings.fleet.learned:
            # A car's cases lie in several cohorts. It follows the share of its power that the middle one's takes.
            first = cohorts.step == 0
            share = power_kw / np.maximum(np.bincount(cohorts.cohort[first], cohorts.power_kw[first], len(rank)), 1e-9)
            power_kw = share * np.bincount(cohort, vehicles.most_kw, len(rank))
        planned = _first_steps(self._marginal_cost, levels_kw, cohort, power_kw)
        self._marginal_cost += np.where(
            levels_kw[:-1] < 0, -advice.discharging_cost[cohort], advice.charging_cost[cohort]
        )
        self._marginal_cost += ADVICE_WEIGHT * self.scale * np.where(planned, -1, 1)
        self._deviation_kw = advice.deviation_kw
        total_kw = self.purchase_kw[now] + advice.deviation_kw - self._unseen_kw[now]
        given_kw = min(advice.discharge_kw, self._told.discharge_kw[now])
        return self.share(situation, total_kw, self.urgent_kw(vehicles, total_kw + given_kw))

    def on_arrival(self, interval: int, vehicles: Vehicles, unused_kw: float) -> Floats:
        return super().on_arrival(interval, vehicles, unused_kw + min(self._deviation_kw, 0))

    def marginal_cost(self, situation: Situation, levels_kw: Floats) -> Floats:
        return self._marginal_cost

    def _ahead(self, situation: Situation) -> Ahead:
        plan, now = self.commitments.plan, situation.interval
        to_hold_kw = self.to_hold_kw(situation)
        per_hour, count = 60 // plan.grid.minutes, len(plan.grid)
        edges = window_edges(now, per_hour, count)
        window, end = slice(now, edges[-1]), int(edges[-1])
        after = slice(max(min(end, count - LAST_HOURS * per_hour), 0), end + FINAL_HOURS * per_hour)
        return Ahead(
            now=now,
            edges=edges - now,
            purchase_kw=self.purchase_kw[window],
            bought=(np.arange(now, end) < len(self.commitments.grid)).astype(float),
            discharge_kw=self._told.discharge_kw[window],
            price=self._price[window],
            reserve_kw={
                tier: np.append(to_hold_kw.get(tier, 0.0), self._needed_kw[tier.number, window][1:])
                for tier in self.commitments.stack.tiers
            },
            dearness=self.commitments.dearness(now),
            buffer_share=self._told.buffer_share[window],
            activation_kw=np.append(-self._unseen_kw[now], self._activation_kw[window][1:]),
            final_demand_kwh=float(self._remaining_kwh[end]),
            final_price=float(np.quantile(self._price[after], FINAL_ENERGY_QUANTILE)),
            deviation_loss=self._told.deviation_loss or 0.0,
        )

    def _charging_on_arrival_kw(self, grid: TimeGrid) -> Floats:
        """Per interval: what the cars that arrive within it are expected to take in it, because they cannot wait."""
        stays = self._arrivals
        kwh = np.maximum(stays.need_kwh - stays.power_kw * (stays.leaves - stays.arrives), 0)
        interval = np.round(stays.arrives / grid.step_hours).astype(np.int64) - 1
        return np.bincount(interval, kwh / grid.step_hours, len(grid)).astype(float)

    def _still_to_come(self, now: int, ahead: Ahead) -> RemainingSessions:
        """The window's expected arrivals. They come in the middle of their interval, but too late for this one."""
        hours = self.commitments.grid.step_hours
        seen = np.round(self._arrivals.arrives / hours) - now
        stays = self._arrivals[(seen > 0) & (seen <= ahead.edges[-1])]
        arrives = np.maximum(stays.arrives - (now + 0.5) * hours, hours)
        return replace(stays, arrives=arrives, leaves=stays.leaves - now * hours)


def _ranks(marginal_cost: Floats, levels_kw: Floats, cohort: Ints, count: int) -> Floats:
    """Each cohort's place by the mean marginal cost of its vehicles' steps, from 0 for the most pressing towards 1."""
    sizes_kw = np.diff(levels_kw, axis=0)
    total, size_kw = (np.bincount(cohort, values.sum(axis=0), count) for values in (marginal_cost * sizes_kw, sizes_kw))
    return np.asarray(np.round(total / np.maximum(size_kw, 1e-6), 6).argsort(kind="stable").argsort() / count)


def _first_steps(marginal_cost: Floats, levels_kw: Floats, cohort: Ints, power_kw: Floats) -> NDArray[np.bool_]:
    """The steps that make up each cohort's power, taken in the order of marginal cost."""
    sizes_kw = np.diff(levels_kw, axis=0)
    owner = np.broadcast_to(cohort, marginal_cost.shape).ravel()
    order = np.lexsort((in_order(marginal_cost, sizes_kw > TOLERANCE_KW).ravel(), owner))
    owner, sizes_kw = owner[order], sizes_kw.ravel()[order]
    before_kw = np.cumsum(sizes_kw) - sizes_kw
    before_kw -= before_kw[np.searchsorted(owner, owner)]
    wanted_kw = power_kw - np.bincount(cohort, levels_kw[0], len(power_kw))
    taken = np.empty(len(order), bool)
    taken[order] = np.round(before_kw + sizes_kw / 2 - wanted_kw[owner], 4) <= 0
    return taken.reshape(marginal_cost.shape)
