"""The second stage of Thrän 2025 as a dispatcher, with the paper's aggregate result as its figures."""

from collections.abc import Mapping

import numpy as np
from pyomo.common.gc_manager import PauseGC

from domain.fleet.boundaries import fleet_boundaries
from domain.fleet.sessions import Sessions
from domain.timegrid import Floats
from optimize.dispatch.base import Commitments, Situation
from optimize.dispatch.vehicles import Vehicles
from optimize.papers.shared.rolling import Expectations, RollingDispatcher, Window
from optimize.papers.thran.aggregate import aggregate_result
from optimize.papers.thran.second_stage import first_step_kw


class SmpcDispatcher(RollingDispatcher):
    def __init__(self, commitments: Commitments) -> None:
        super().__init__(commitments)
        # A record of the day for `figures`. No set point depends on it.
        self._seen: list[Sessions] = []
        self._first_kwh: dict[int, float] = {}
        self._last_kwh: dict[int, float] = {}

    def total_kw(self, situation: Situation, expected: Expectations) -> float:
        commitments = self.commitments
        window = Window.of(commitments, expected, situation.interval, commitments.settings.smpc.horizon_hours)
        remaining = situation.vehicles.remaining().sessions(window.grid.start, situation.vehicles.round_trip)
        present = fleet_boundaries(remaining, window.grid)
        past_kw = situation.past_kw.tolist()
        return first_step_kw(commitments, expected, window, present, 0.0, past_kw, bound_to_purchase=True)

    def set_points(self, situation: Situation) -> Floats:
        return self._recorded(situation.interval, situation.vehicles, super().set_points(situation))

    def on_arrival(self, interval: int, vehicles: Vehicles, unused_kw: float) -> Floats:
        return self._recorded(interval, vehicles, super().on_arrival(interval, vehicles, unused_kw))

    def figures(self) -> Mapping[str, float]:
        if not self.expected or not self._seen:
            return super().figures()
        delivered_kwh = sum(self._last_kwh.values()) - sum(self._first_kwh.values())
        with PauseGC():
            aggregate = aggregate_result(
                self.commitments, self.expected, Sessions.concatenate(self._seen), delivered_kwh
            )
        return {**super().figures(), **aggregate}

    def _recorded(self, interval: int, vehicles: Vehicles, set_point_kw: Floats) -> Floats:
        rows = vehicles.rows.tolist()
        new = np.array([row not in self._first_kwh for row in rows], bool)
        if new.any():
            now = self.commitments.grid.edges[interval]
            self._seen.append(Vehicles.remaining(vehicles)[new].sessions(now, vehicles.round_trip))
            self._first_kwh.update(zip(vehicles.rows[new].tolist(), vehicles.charged_kwh[new], strict=True))
        after_kwh = vehicles.charged_after(np.clip(set_point_kw, vehicles.least_kw, vehicles.most_kw))
        self._last_kwh.update(zip(rows, after_kwh, strict=True))
        return set_point_kw
