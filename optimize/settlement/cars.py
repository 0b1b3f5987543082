"""The simulated cars of a day. They alone know their true departures and needs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import TAPER_POWER_SHARE, Sessions
from domain.fleet.sites import Sites
from domain.market.series import ACTIVATIONS, DOWN, UP, plain
from domain.settlement import SHORT_KWH
from domain.timegrid import Floats, hours_since
from optimize.dispatch.allocation import TOLERANCE_KW
from optimize.dispatch.base import Dispatcher
from optimize.dispatch.learned import LearnedFleet, Observed
from optimize.dispatch.stages import Stages
from optimize.dispatch.step import Step, dispatch_interval, plugged_in
from optimize.dispatch.vehicles import Vehicles
from optimize.model.waiting import firm_hours

# A car is seen to be full once it has left this much of a set point untaken. A meter would not show less.
SEEN_KWH = 0.02
# A promise is kept when less than this is missing.
PROMISE_TOLERANCE_KWH = 1e-3


@dataclass(frozen=True)
class SimulatedDay:
    intervals: pd.DataFrame
    """The physical quantities and the drivers' counts."""
    charged_kwh: Floats
    """Per session, at the day's end."""
    ended: pd.DataFrame
    vehicles: pd.DataFrame | None
    short_kw: dict[str, Floats]
    """Of each product's award, per interval."""


class Simulation:
    def __init__(
        self, dispatcher: Dispatcher, sessions: Sessions, charged_kwh: Floats, learned: LearnedFleet | None
    ) -> None:
        """With `learned`, dispatch sees the cars only through it."""
        self._dispatcher, self._sessions, self._learned = dispatcher, sessions, learned
        self._settings, self._grid = dispatcher.commitments.settings, dispatcher.commitments.grid
        fleet = self._settings.fleet
        # The slow stage is timed by the departure, so under `learned` a car slows down by its charge alone.
        self._stages = Stages.of(sessions, fleet.taper and not learned)
        staged = Stages.of(sessions, fleet.taper)
        self._target_kwh = staged.joined(staged.sessions.target_kwh)
        self._sites = Sites.of(self._stages.sessions.site, fleet.site_limits_kw)
        self._charged_kwh = self._stages.split(charged_kwh, self._grid.start)
        self._full = (self._charged_kwh >= self._stages.sessions.room_kwh - 1e-9) & ~self._never_full
        self._limit_kw = np.zeros(len(self._charged_kwh))
        self._drawing = np.asarray(sessions.plug_in < self._grid.start)
        self._promise_hours, self._promised_kwh = self._promises()
        self._missed_kwh = np.zeros(len(sessions))

    def run(self, series: dict[str, Floats], *, keep_vehicles: bool) -> SimulatedDay:
        grid, awards, stages = self._grid, self._dispatcher.commitments.awards, self._stages.sessions
        calls = {name: np.nan_to_num(values) for name, values in series.items() if plain(name) in ACTIVATIONS}
        short_kw = {product: np.zeros(len(grid)) for product in awards.reserves}
        metered_kw, totals, kept = np.zeros(len(grid)), [], []
        for now in range(len(grid)):
            cars, activation = self._cars(now), {name: shares[now] for name, shares in calls.items()}
            seen = cars
            if self._learned:
                seen = self._learned.vehicles(
                    now, Observed(cars.rows, cars.charged_kwh, self._full[cars.rows], cars.charging)
                )
            sites = self._sites and self._sites[cars.rows]
            step = dispatch_interval(self._dispatcher, seen, cars, sites, now, metered_kw[:now], activation)
            metered_kw[now] = step.power_kw.sum()
            for product, kw in step.shortfalls.by_product.items():
                short_kw[product][now] = kw
            totals.append(
                self._advance(now, cars, step) | {"connected_kw": stages.power_kw[cars.rows] @ cars.connected_share}
            )
            if keep_vehicles:
                kept.append(self._by_session(now, cars, step))
        ended, counts = self._ended()
        intervals = pd.DataFrame(totals, dtype=float).assign(
            awarded_up_kw=awards.up_kw, awarded_down_kw=awards.down_kw, **counts
        )
        vehicles = pd.concat(kept, ignore_index=True) if keep_vehicles else None
        return SimulatedDay(intervals, self._stages.joined(self._charged_kwh), ended, vehicles, short_kw)

    @property
    def _never_full(self) -> np.ndarray:
        cut_short = self._stages.sessions.cut_short
        return np.zeros(len(self._stages.owner), bool) if cut_short is None else cut_short

    def _cars(self, now: int) -> Vehicles:
        sessions, start = self._stages.sessions, self._grid.edges[now]
        rows = plugged_in(sessions.plug_in, sessions.plug_out, start, self._grid.edges[now + 1])
        cars = Vehicles.of(self._settings.market, sessions, rows, self._charged_kwh, start)
        cars = replace(cars, charging=self._limit_kw[rows] > 0)
        if not (self._learned and self._settings.fleet.taper):
            return cars
        fast_share = np.clip((sessions.taper_kwh[rows] - cars.charged_kwh) / (cars.power_kw * cars.step_hours), 0, 1)
        allowed_kw = cars.power_kw * (fast_share + (1 - fast_share) * TAPER_POWER_SHARE)
        return replace(cars, allowed_kw=allowed_kw, target_kwh=self._target_kwh[rows])

    def _advance(self, now: int, cars: Vehicles, step: Step) -> dict[str, float]:
        """Bring the cars to the interval's end, and return its totals."""
        hours, rows, owner = cars.step_hours, cars.rows, self._stages.owner[cars.rows]
        after_kwh = cars.charged_after(step.power_kw)
        self._check_promises(now, cars, step)
        untaken_kwh = (step.activated_limit_kw * cars.connected_share - step.power_kw) * hours
        stopped = (self._full[rows] | (untaken_kwh > SEEN_KWH)) & ~self._never_full[rows]
        self._full[rows] = stopped & (after_kwh >= cars.room_kwh - 1e-9)
        self._charged_kwh[rows], self._limit_kw[rows] = after_kwh, step.activated_limit_kw
        drawing = np.bincount(owner, step.power_kw > TOLERANCE_KW, len(self._sessions)) > 0
        starts, self._drawing = (drawing & ~self._drawing).sum(), drawing
        leaving = cars.leaves_in_hours <= hours + 1e-9
        return {
            "set_point_kw": step.baseline_kw.sum(),
            "metered_kwh": step.power_kw.sum() * hours,
            "activated_kwh": (step.power_kw - step.baseline_kw).sum() * hours,
            "delivered_kwh": (after_kwh - cars.charged_kwh).sum(),
            "discharged_kwh": np.maximum(-step.power_kw, 0).sum() * hours,
            "unmet_kwh": np.maximum(np.round(cars.target_kwh - after_kwh, 6), 0)[leaving].sum(),
            "held_up_kw": step.fleet_up_kw,
            "held_down_kw": step.fleet_down_kw,
            "shortfall_up_kw": step.shortfalls.by_side[UP],
            "shortfall_down_kw": step.shortfalls.by_side[DOWN],
            "starts": starts,
        }

    def _promises(self) -> tuple[Floats, Floats]:
        """Per session: the hours into the day at which its promise falls due, and its energy. NaN without one.

        A promise that the charger could not keep, or that the driver did not wait for, is none.
        """
        sessions, arrived = self._sessions, hours_since(self._grid.start, self._sessions.plug_in)
        if not self._learned:
            return arrived + sessions.stay_hours, self._target_kwh
        cars = PlugIns.of(sessions)
        energy_kwh = np.minimum(cars.declared_kwh, sessions.room_kwh)
        feasible = firm_hours(cars, energy_kwh, self._settings) <= cars.declared_hours
        counted = feasible & (cars.declared_hours <= sessions.stay_hours)
        return np.where(counted, arrived + cars.declared_hours, np.nan), np.where(counted, energy_kwh, np.nan)

    def _check_promises(self, now: int, cars: Vehicles, step: Step) -> None:
        """Note what the cars lack whose declared departure falls in this interval."""
        if self._learned:
            left_hours = self._promise_hours[cars.rows] - now * cars.step_hours
            due = (left_hours > 0) & (left_hours <= cars.step_hours + 1e-9)
            given_kwh = np.maximum(step.activated_limit_kw, 0) * (left_hours - cars.arrives_in_hours)
            reached_kwh = cars.charged_kwh + np.minimum(given_kwh, step.power_kw * cars.step_hours)
            self._missed_kwh[cars.rows[due]] = (self._promised_kwh[cars.rows] - reached_kwh)[due]

    def _ended(self) -> tuple[pd.DataFrame, dict[str, Floats]]:
        """The sessions that ended in the day, and the drivers' counts per interval."""
        sessions, grid = self._sessions, self._grid
        rows = np.flatnonzero(sessions.plug_out <= grid.end)
        charged_kwh = self._stages.joined(self._charged_kwh)
        unmet_kwh = np.maximum(np.round(self._target_kwh - charged_kwh, 6), 0)
        missed_kwh, cut_short, estimated_kwh = unmet_kwh, unmet_kwh[rows] > 0, unmet_kwh[rows]
        if self._learned:
            estimated_kwh = self._learned.estimated_unmet_kwh(rows, sessions.stay_hours[rows], charged_kwh[rows])
            missed_kwh, cut_short = self._missed_kwh, ~self._full[rows]
            estimated_kwh *= cut_short
        broken = missed_kwh > PROMISE_TOLERANCE_KWH

        def per_interval(hours: Floats, values: Floats | np.ndarray) -> Floats:
            interval = np.ceil(np.nan_to_num(hours) / grid.step_hours - 1e-9).astype(np.int64) - 1
            today = (interval >= 0) & (interval < len(grid))
            return np.bincount(interval[today], values[today], len(grid)).astype(float)

        left_hours = hours_since(grid.start, sessions.plug_out)[rows]
        counts = {
            "sessions": per_interval(left_hours, np.ones(len(rows))),
            "sessions_short": per_interval(left_hours, unmet_kwh[rows] > SHORT_KWH),
            "promises": per_interval(self._promise_hours, np.ones(len(sessions))),
            "promises_broken": per_interval(self._promise_hours, broken),
            "estimated_unmet_kwh": per_interval(left_hours, estimated_kwh),
        }
        ended = {
            "charger": sessions.charger[rows].astype(str),
            "plug_in": sessions.plug_in[rows],
            "plug_out": sessions.plug_out[rows],
            "charged_kwh": charged_kwh[rows],
            "unmet_kwh": unmet_kwh[rows],
            "estimated_unmet_kwh": estimated_kwh,
            "cut_short": cut_short,
            "promise_broken": broken[rows],
        }
        return pd.DataFrame(ended), counts

    def _by_session(self, now: int, cars: Vehicles, step: Step) -> pd.DataFrame:
        rows, limit_kw = self._stages.limits(cars, step.activated_limit_kw, self._settings.fleet.min_charge_kw)
        return pd.DataFrame(
            {
                "charger": self._sessions.charger[rows].astype(str),
                "plug_in": self._sessions.plug_in[rows],
                "interval_start": self._grid.edges[now],
                "interval_end": self._grid.edges[now + 1],
                "set_point_kw": limit_kw,
                "power_kw": np.bincount(self._stages.owner[cars.rows], step.power_kw)[rows].astype(float),
            }
        )
