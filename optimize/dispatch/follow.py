"""Following the purchase and holding the awards, with no view of later arrivals or of any price but the plan's."""

import numpy as np

from domain.market.series import KW_PER_MW
from domain.timegrid import Floats
from optimize.dispatch.allocation import FleetTarget, allocate, per_kw
from optimize.dispatch.base import Commitments, Dispatcher, Situation
from optimize.dispatch.vehicles import Vehicles
from optimize.dispatch.waiting_cost import Valuation, WaitingCost, power_levels
from optimize.model.values import FINAL_ENERGY_QUANTILE

# As shares of the typical value of energy: a gain or loss that is clear enough to act on, and `Valuation.smoothing`.
DEAD_BAND = 0.1
SMOOTHING = 0.01
# With a minimum set point: what it costs to start or stop a car, per MWh of its first step, in the same shares.
START_COST = 0.1
# For a plan without shadow prices, in units of wear: how much cheaper its largest purchase is taken to be than an
# idle interval, and what a sale and an award are taken to be worth.
IMPLIED_DISCOUNT, IMPLIED_SALE, IMPLIED_RESERVE = 0.5, 2.0, 0.05


class FollowDispatcher(Dispatcher):
    """The purchase goes to the vehicles that would lose most by waiting, at the plan's own values.

    When the connected vehicles need more than was bought, imbalance is certain and only its hour is open. The total
    then exceeds the purchase, by that difference at most, where the plan's values say that waiting would cost more.
    """

    # Reserve counts for more than the plan's price, since a shortfall is also penalised.
    reserve_weight = 2.0

    def __init__(self, commitments: Commitments) -> None:
        super().__init__(commitments)
        plan, settings, day = commitments.plan, commitments.settings, len(commitments.grid)
        self.purchase_kw = plan.power_kw.copy()
        if settings.market.flat_energy:
            self.purchase_kw[:day] = commitments.awards.bought_kw
        energy, reserve = self.plan_values() if plan.guidance.shadow_prices else self._implied_values()
        self.scale = max(float(np.median(np.abs(energy))), float(np.std(energy)) / 2, 1e-3)
        values = Valuation(
            energy=energy,
            reserve=dict(zip(commitments.stack.tiers, reserve, strict=True)),
            after=float(np.quantile(energy, FINAL_ENERGY_QUANTILE)),
            smoothing=SMOOTHING * self.scale,
            wear=settings.fleet.wear_per_kwh * KW_PER_MW,
        )
        self._waiting = WaitingCost(settings, values, day, np.arange(len(energy) + 1))

    def set_points(self, situation: Situation) -> Floats:
        vehicles, now = situation.vehicles, situation.interval
        total_kw = self.purchase_kw[now]
        excess_kw = self._certain_excess_kwh(vehicles, now) / vehicles.step_hours
        return self.share(situation, total_kw, max(excess_kw, self.urgent_kw(vehicles, total_kw)))

    def share(self, situation: Situation, total_kw: float, excess_kw: float = 0.0) -> Floats:
        """Set points that add up to a total and hold the awards."""
        dearness = self.commitments.dearness(situation.interval)
        target = FleetTarget(total_kw, self.to_hold_kw(situation), situation.baseline_kw, excess_kw, dearness)
        return self._allocated(situation, target)

    def activated(self, situation: Situation, set_point_kw: Floats, change_kw: float) -> Floats:
        return self._allocated(situation, FleetTarget(set_point_kw.sum() + change_kw, {}))

    def marginal_cost(self, situation: Situation, levels_kw: Floats) -> Floats:
        """The cost per MWh of going from each of a vehicle's power levels to the next."""
        vehicles = situation.vehicles
        cost = per_kw(self._waiting.cost(vehicles, situation.interval, levels_kw), levels_kw) / vehicles.step_hours
        cost -= vehicles.risk_cost
        if self.commitments.settings.fleet.min_charge_kw:
            cost += START_COST * self.scale * np.where(vehicles.charging, -1, 1) * (levels_kw[:-1] == 0)
        return cost

    @staticmethod
    def urgent_kw(vehicles: Vehicles, total_kw: float) -> float:
        """Charging beyond the total that cannot wait. To offset it by discharging others is not worth the wear."""
        return float(max(np.maximum(vehicles.least_kw, 0).sum() - max(total_kw, 0), 0))

    def _allocated(self, situation: Situation, target: FleetTarget) -> Floats:
        levels_kw = power_levels(situation.vehicles)
        marginal_cost = self.marginal_cost(situation, levels_kw)
        return allocate(situation.vehicles, target, levels_kw, marginal_cost, DEAD_BAND * self.scale, self.scale)

    def _certain_excess_kwh(self, vehicles: Vehicles, now: int) -> float:
        """The most by which the energy due at some departure exceeds all that is bought until then."""
        grid = self.commitments.plan.grid
        leaves = grid.edge_hours[now] + vehicles.leaves_in_hours
        edge = np.ceil(leaves / grid.step_hours - 1e-9).astype(np.int64)
        due_kwh = np.bincount(edge, vehicles.remaining_kwh, len(grid) + 1)[now + 1 : len(grid) + 1].cumsum()
        return float((due_kwh - np.maximum(self.purchase_kw[now:], 0).cumsum() * grid.step_hours).max())

    def plan_values(self) -> tuple[Floats, Floats]:
        """The plan's shadow prices of energy and of each tier, without reserve that was not awarded."""
        prices, awarded = self.commitments.plan.guidance.shadow_prices, self.commitments.needed_kw > 0
        assert prices
        reserve = self.reserve_weight * self.commitments.stack.per_tier(prices.up, prices.down)
        reserve[:, : awarded.shape[1]] *= awarded
        reserve[:, awarded.shape[1] :] *= awarded.any(axis=1, keepdims=True)
        return prices.energy, reserve

    def _implied_values(self) -> tuple[Floats, Floats]:
        """For a plan that states no values: the more that it buys in an interval, the cheaper it took it to be.

        The scale is set by wear, so that the vehicles discharge where the plan sells and nowhere else.
        """
        awarded, purchase_kw = self.commitments.needed_kw > 0, self.purchase_kw
        unit = max(self.commitments.settings.fleet.wear_per_kwh * KW_PER_MW, 1.0)
        energy = unit * (1 - IMPLIED_DISCOUNT * np.sqrt(np.maximum(purchase_kw, 0) / max(purchase_kw.max(), 1e-9)))
        energy = np.where(purchase_kw < -1e-6, IMPLIED_SALE * unit, energy)
        reserve = np.zeros((len(awarded), len(energy)))
        reserve[:, : awarded.shape[1]] = IMPLIED_RESERVE * unit * awarded
        return energy, reserve
