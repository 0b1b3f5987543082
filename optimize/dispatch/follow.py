"""The default dispatcher: follow the purchase and hold the awards. It looks at no price."""

import os

import numpy as np

from domain.timegrid import Floats
from optimize.dispatch.allocation import hold_reserve, share_by_laxity
from optimize.dispatch.base import Commitments, Dispatcher, Situation
from optimize.dispatch.vehicles import Vehicles
from optimize.signals import BACKLOG_KWH, CONNECTED_KW, DISCHARGE_KW

REF = float(os.environ.get("REF", 0.7))
GAIN = float(os.environ.get("GAIN", 1.0))


class FollowDispatcher(Dispatcher):
    def __init__(self, commitments: Commitments) -> None:
        super().__init__(commitments)
        plan, day = commitments.plan, len(commitments.grid)
        self._purchase_kw = plan.power_kw.copy()
        if commitments.settings.market.flat_energy:
            self._purchase_kw[:day] = commitments.awards.bought_kw
        charging_kw = np.maximum(self._purchase_kw, 0)
        connected_kw = plan.signals.get(CONNECTED_KW, np.ones(len(charging_kw)))
        usage = np.divide(charging_kw, connected_kw, out=np.zeros(len(charging_kw)), where=connected_kw > 1e-6)
        usage = np.minimum(usage / max(REF * np.quantile(usage, 0.95), 1e-9), 1)
        self._useful_hours = np.concatenate([[0], np.cumsum(usage)]) * plan.grid.step_hours
        self._bought_kwh = np.concatenate([[0], np.cumsum(charging_kw)]) * plan.grid.step_hours
        self._discharge_kw = plan.signals.get(DISCHARGE_KW, np.zeros(len(charging_kw)))

    def set_points(self, situation: Situation) -> Floats:
        vehicles, now, awards = situation.vehicles, situation.interval, self.commitments.awards
        total_kw = self._purchase_kw[now]
        if total_kw > 0:
            total_kw *= self._demand_ratio(vehicles, now)
        # Discharge wears batteries, so it goes no further than planned just to offset urgent charging.
        discharge_kw = max(self._discharge_kw[now], -total_kw, 0)
        total_kw = max(total_kw, np.maximum(vehicles.least_kw, 0).sum() - discharge_kw)
        set_point_kw = share_by_laxity(vehicles, total_kw, self._laxity_hours(vehicles, now))
        return hold_reserve(vehicles, set_point_kw, awards.up_kw[now], awards.down_kw[now], situation.baseline_kw)

    def _until_departure(self, running_total: Floats, vehicles: Vehicles, now: int) -> Floats:
        """How much a running total grows before each vehicle leaves. Past the plan it grows at its mean rate."""
        hours = self.commitments.plan.grid.edge_hours
        leaves = hours[now] + vehicles.leaves_in_hours
        beyond = np.maximum(leaves - hours[-1], 0) * running_total[-1] / hours[-1]
        return np.interp(leaves, hours, running_total) + beyond - running_total[now]

    def _laxity_hours(self, vehicles: Vehicles, now: int) -> Floats:
        """How long each vehicle can wait, counting only the hours in which energy has been bought for it."""
        needed_hours = (vehicles.target_kwh - vehicles.charged_kwh) / vehicles.power_kw
        return self._until_departure(self._useful_hours, vehicles, now + 1) - needed_hours

    def _demand_ratio(self, vehicles: Vehicles, now: int) -> float:
        """The vehicles' demand as a multiple of what was bought for them.

        A difference becomes imbalance sooner or later. Scaling the purchase spreads it over the hours that the plan
        chose, instead of leaving a rush before departure or full batteries that hold no reserve.
        """
        expected_kwh = self.commitments.plan.signals.get(BACKLOG_KWH)
        if expected_kwh is not None:
            error_kwh = (vehicles.target_kwh - vehicles.charged_kwh).sum() - expected_kwh[now]
            return float(np.clip(1 + GAIN * error_kwh / max(expected_kwh[now], 1e-6), 0.5, 2))
        order = np.argsort(vehicles.leaves_in_hours, kind="stable")
        bought_kwh = self._until_departure(self._bought_kwh, vehicles, now)[order]
        due = np.cumsum(vehicles.remaining_kwh[order]) / np.maximum(bought_kwh, 1e-6)
        return float(np.clip(due.max(initial=1), 1, 2))
