"""The default dispatcher: follow the purchase and hold the awards. It looks at no cleared or imbalance price."""

import numpy as np

from domain.series import KW_PER_MW
from domain.timegrid import Floats
from optimize.dispatch.allocation import Duty, allocate, per_kw
from optimize.dispatch.base import Commitments, Dispatcher, Situation
from optimize.dispatch.value import Values, WaitingCost, power_levels
from optimize.dispatch.vehicles import Vehicles
from optimize.signals import BACKLOG_KWH, DOWN_VALUE, ENERGY_VALUE, NETTING_HOURS, UP_VALUE

# As shares of the typical value of energy: a gain or loss that is clear enough to act on, and `Values.smoothing`.
LEEWAY = 0.1
SMOOTHING = 0.01
# Reserve counts for more than the plan's price, since a shortfall is also penalised.
RESERVE_WEIGHT = 2.0
# A fleet that is short of more demand than this loses its awards anyway, and would only miss the cheap hours.
LEAST_PURCHASE_SHARE = 0.7


class FollowDispatcher(Dispatcher):
    """The purchase goes to the vehicles that would lose most by waiting, at the plan's own values.

    When the fleet needs more or less than was bought, imbalance is certain and only its hour is open. The total
    then leaves the purchase, by that difference at most, where the plan's values say that waiting would cost more.
    """

    def __init__(self, commitments: Commitments) -> None:
        super().__init__(commitments)
        plan, settings, day = commitments.plan, commitments.settings, len(commitments.grid)
        self._purchase_kw = plan.power_kw.copy()
        if settings.market.flat_energy:
            self._purchase_kw[:day] = commitments.awards.bought_kw
        self._awarded = commitments.awards.up_kw + commitments.awards.down_kw > 0
        energy, up, down = self._plan_values() if ENERGY_VALUE in plan.signals else self._implied_values()
        self._scale = max(float(np.median(np.abs(energy))), float(np.std(energy)) / 2, 1e-3)
        values = Values(
            energy=energy,
            up=up,
            down=down,
            after=float(np.quantile(energy, 0.2)),
            smoothing=SMOOTHING * self._scale,
            wear=settings.fleet.wear_per_kwh * KW_PER_MW,
        )
        self._waiting = WaitingCost(settings, values, day, np.arange(len(energy) + 1))

    def set_points(self, situation: Situation) -> Floats:
        vehicles, now = situation.vehicles, situation.interval
        total_kw = self._purchase_kw[now]
        error_kw = self._demand_error_kwh(vehicles, now) / vehicles.step_hours
        # Discharging some vehicles only to offset the urgent charging of others is not worth its wear.
        urgent_kw = np.maximum(vehicles.least_kw, 0).sum() - max(total_kw, 0)
        excess_kw = max(error_kw, self._certain_excess_kwh(vehicles, now) / vehicles.step_hours, urgent_kw, 0)
        surplus_kw = 0.0
        # A surplus is best used up at once, unless full batteries would then lose a later award. Then it is
        # spread over the hours ahead.
        if error_kw < 0 < total_kw and self._awarded[now + 1 :].any():
            ahead_kw = np.maximum(self._purchase_kw[self._ahead(now)], 0).sum()
            total_kw *= max(1 + error_kw / ahead_kw, LEAST_PURCHASE_SHARE)
            surplus_kw = min(-error_kw, total_kw)
        return self.share(situation, total_kw, surplus_kw, excess_kw)

    def share(self, situation: Situation, total_kw: float, surplus_kw: float = 0.0, excess_kw: float = 0.0) -> Floats:
        """Set points that add up to a total and hold the awards."""
        now, awards = situation.interval, self.commitments.awards
        duty = Duty(total_kw, awards.up_kw[now], awards.down_kw[now], situation.baseline_kw, surplus_kw, excess_kw)
        return self._allocated(situation, duty)

    def activated(self, situation: Situation, set_point_kw: Floats, change_kw: float) -> Floats:
        return self._allocated(situation, Duty(set_point_kw.sum() + change_kw, 0, 0))

    def _allocated(self, situation: Situation, duty: Duty) -> Floats:
        vehicles = situation.vehicles
        levels_kw = power_levels(vehicles)
        merit = per_kw(self._waiting.cost(vehicles, situation.interval, levels_kw), levels_kw) / vehicles.step_hours
        return allocate(vehicles, duty, levels_kw, merit, LEEWAY * self._scale, self._scale)

    def _ahead(self, now: int) -> slice:
        return slice(now, now + round(NETTING_HOURS / self.commitments.grid.step_hours))

    def _demand_error_kwh(self, vehicles: Vehicles, now: int) -> float:
        """How much more the connected vehicles need than the plan expected, and what its price steps did not buy."""
        plan = self.commitments.plan
        if BACKLOG_KWH not in plan.signals:
            return 0.0
        ahead = self._ahead(now)
        not_cleared_kwh = (plan.power_kw[ahead] - self._purchase_kw[ahead]).sum() * vehicles.step_hours
        return float(
            (vehicles.target_kwh - vehicles.charged_kwh).sum() - plan.signals[BACKLOG_KWH][now] + not_cleared_kwh
        )

    def _certain_excess_kwh(self, vehicles: Vehicles, now: int) -> float:
        """The most by which the energy due at some departure exceeds all that is bought until then."""
        grid = self.commitments.plan.grid
        leaves = grid.edge_hours[now] + vehicles.leaves_in_hours
        edge = np.ceil(leaves / grid.step_hours - 1e-9).astype(np.int64)
        due_kwh = np.bincount(edge, vehicles.remaining_kwh, len(grid) + 1)[now + 1 : len(grid) + 1].cumsum()
        return float((due_kwh - np.maximum(self._purchase_kw[now:], 0).cumsum() * grid.step_hours).max())

    def _plan_values(self) -> tuple[Floats, Floats, Floats]:
        """The plan's shadow prices, without reserve that was not awarded."""
        signals, awards = self.commitments.plan.signals, self.commitments.awards
        up, down = RESERVE_WEIGHT * signals[UP_VALUE], RESERVE_WEIGHT * signals[DOWN_VALUE]
        for values, awarded_kw in ((up, awards.up_kw), (down, awards.down_kw)):
            values[: len(awarded_kw)] *= awarded_kw > 0
            values[len(awarded_kw) :] *= awarded_kw.any()
        return signals[ENERGY_VALUE], up, down

    def _implied_values(self) -> tuple[Floats, Floats, Floats]:
        """For a plan that states no values: the more that it buys in an interval, the cheaper it took it to be.

        The scale is set by wear, so that the vehicles discharge where the plan sells and nowhere else.
        """
        awards, purchase_kw = self.commitments.awards, self._purchase_kw
        unit = max(self.commitments.settings.fleet.wear_per_kwh * KW_PER_MW, 1.0)
        energy = unit * (1 - 0.5 * np.sqrt(np.maximum(purchase_kw, 0) / max(purchase_kw.max(), 1e-9)))
        energy = np.where(purchase_kw < -1e-6, 2 * unit, energy)
        up, down = np.zeros(len(energy)), np.zeros(len(energy))
        up[: len(awards.up_kw)], down[: len(awards.up_kw)] = (
            0.05 * unit * (awards.up_kw > 0),
            0.05 * unit * (awards.down_kw > 0),
        )
        return energy, up, down
