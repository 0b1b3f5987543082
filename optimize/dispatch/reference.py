"""The dispatchers of the two reference strategies."""

import numpy as np

from domain.timegrid import Floats
from optimize.dispatch.allocation import fill, hold_reserve
from optimize.dispatch.base import Commitments, Dispatcher, Situation
from optimize.dispatch.vehicles import Vehicles

# Energy that activation has moved is made up for over this long, so that doing so costs little reserve.
CATCH_UP_HOURS = 1.0


class AtOnceDispatcher(Dispatcher):
    """Full power until the target is met."""

    def set_points(self, situation: Situation) -> Floats:
        return self.on_arrival(situation.interval, situation.vehicles, 0)

    def on_arrival(self, interval: int, vehicles: Vehicles, unused_kw: float) -> Floats:
        return vehicles.remaining_kwh / vehicles.step_hours


class ScheduleDispatcher(Dispatcher):
    """Each vehicle keeps to a schedule made with foresight, and returns to it after an activation.

    The schedule's `session` column is the vehicle's row among the day's sessions, and `start_kwh` its planned
    energy as the interval begins.
    """

    def __init__(self, commitments: Commitments) -> None:
        super().__init__(commitments)
        schedule, activation_kw = commitments.plan.schedule, commitments.plan.guidance.activation_kw
        assert schedule is not None and activation_kw is not None
        self._activation_kw = activation_kw
        self._rows = {start: rows.set_index("session") for start, rows in schedule.groupby("interval_start")}

    def set_points(self, situation: Situation) -> Floats:
        vehicles, now = situation.vehicles, situation.interval
        lag_kwh = (self._planned(now, vehicles, "start_kwh") - vehicles.charged_kwh).sum()
        planned_kw = self._planned(now, vehicles, "charge_kw").sum() - self._activation_kw[now]
        set_point_kw = self._nearest_to_plan(situation, planned_kw + lag_kwh / CATCH_UP_HOURS)
        return hold_reserve(vehicles, set_point_kw, self.to_hold_kw(situation), situation.baseline_kw)

    def activated(self, situation: Situation, set_point_kw: Floats, change_kw: float) -> Floats:
        return self._nearest_to_plan(situation, set_point_kw.sum() + change_kw)

    def _nearest_to_plan(self, situation: Situation, total_kw: float) -> Floats:
        vehicles, now = situation.vehicles, situation.interval
        planned_kw, start_kwh = (self._planned(now, vehicles, column) for column in ("charge_kw", "start_kwh"))
        wanted_kw = planned_kw + (start_kwh - vehicles.charged_kwh) / vehicles.step_hours
        least_kw = np.maximum(vehicles.least_kw, np.minimum(planned_kw, 0))
        return fill(total_kw, least_kw, vehicles.most_kw, -wanted_kw / vehicles.power_kw, vehicles.power_kw)

    def on_arrival(self, interval: int, vehicles: Vehicles, unused_kw: float) -> Floats:
        return self._planned(interval, vehicles, "charge_kw")

    def _planned(self, interval: int, vehicles: Vehicles, column: str) -> Floats:
        rows = self._rows.get(self.commitments.grid.starts[interval])
        return np.zeros(len(vehicles)) if rows is None else rows[column].reindex(vehicles.rows, fill_value=0).to_numpy()
