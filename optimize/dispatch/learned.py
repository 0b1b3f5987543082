"""What dispatch makes of the cars under `learned`. It is given nothing from which their truth could be read."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.stays import NEED_EDGES, StayForecast
from domain.timegrid import Flags, Floats, Ints, hours_since
from optimize.dispatch.base import Commitments
from optimize.dispatch.risk import unmet_prices, waiting_of
from optimize.dispatch.uncertain import FURTHEST_HOURS, UncertainVehicles
from optimize.model.waiting import BATCH, LatestCharging, discharge_hours, firm_hours, firm_need_kwh, mean_lag_hours

# A car's need is planned as three equally likely cases, each exceeded with this chance. The middle one comes first.
CASES = (1 / 2, 5 / 6, 1 / 6)


@dataclass(frozen=True)
class Observed:
    """What has been seen of some of the cars since they plugged in."""

    rows: Ints
    charged_kwh: Floats
    full: Flags
    charging: Flags


class LearnedFleet:
    """A day's cars. A car's row is used only once it has plugged in, and depends on no other."""

    def __init__(
        self,
        commitments: Commitments,
        cars: PlugIns,
        stays: StayForecast | None,
        record: pd.DataFrame | None,
        *,
        once: bool = False,
    ) -> None:
        """With `once`, only one interval will be asked for, and no table is kept. Without `stays`, no car waits."""
        self._may_wait = stays is not None and commitments.settings.fleet.unmet_share > 0
        stays = StayForecast.endless(len(cars)) if stays is None else stays
        self._settings, self._grid, self._cars, self._stays = commitments.settings, commitments.grid, cars, stays
        self._plan_grid, self._waiting = commitments.plan.grid, waiting_of(commitments)
        self._unmet_price = unmet_prices(commitments, self._waiting, cars.charger, record)
        self._due_hours = cars.due_hours(self._settings)
        self._arrived = hours_since(self._grid.start, cars.plug_in)
        self._tables: dict[int, LatestCharging] | None = None if once else {}

    def vehicles(self, interval: int, seen: Observed) -> UncertainVehicles:
        settings, rows, step_hours = self._settings, seen.rows, self._grid.step_hours
        cars, stays, wanting = self._cars[rows], self._stays[rows], ~seen.full
        since_hours = interval * step_hours - self._arrived[rows]
        elapsed, arrives_in = np.maximum(since_hours, 0), np.maximum(-since_hours, 0)

        # A car that has outstayed its declared time without its declared energy gets that at once.
        left_hours = self._due_hours[rows] - elapsed
        firm_kwh = np.where(wanting & ~np.isnan(left_hours), firm_need_kwh(cars, stays, seen.charged_kwh), 0)
        needed_hours = np.maximum(firm_hours(cars, firm_kwh, settings), 0)
        spare_hours = np.where(needed_hours > 1e-9, left_hours - needed_hours, np.inf)
        here_hours = step_hours - arrives_in
        # At a taper's half power, only a whole interval is sure to be enough.
        late = np.clip(1 - spare_hours / here_hours, 0, 1)
        promised_kw = cars.power_kw * np.where(np.isnan(cars.declared_kwh) | settings.fleet.taper, late > 0, late)

        charged_hours = np.clip(seen.charged_kwh / cars.power_kw, 0, FURTHEST_HOURS)
        lag = self._lags(interval, rows, wanting, seen.charged_kwh / cars.power_kw, spare_hours, needed_hours)
        due_hours = (lag == 0).sum(axis=0) * step_hours * wanting
        need_hours = _cases(stays, np.minimum(charged_hours + due_hours, NEED_EDGES[-1])) * wanting
        two_way_hours = discharge_hours(cars, stays, elapsed, settings) * (due_hours == 0)
        finish_hours = due_hours + need_hours + mean_lag_hours(lag, due_hours, due_hours + need_hours, step_hours)
        finish_hours = np.maximum(finish_hours * wanting, two_way_hours)

        expected_hours = _mean_beyond(stays, charged_hours) * wanting
        target_kwh = seen.charged_kwh + expected_hours * cars.power_kw
        leaves_in = np.maximum(finish_hours[0] - due_hours - need_hours[0], 0) * (due_hours == 0) + expected_hours
        return UncertainVehicles(
            rules=settings.market,
            rows=rows,
            charged_kwh=seen.charged_kwh,
            target_kwh=target_kwh,
            room_kwh=target_kwh,
            floor_kwh=self._floor_kwh(cars, stays, seen, spare_hours),
            power_kw=cars.power_kw,
            discharge_kw=cars.power_kw * (two_way_hours > 0),
            arrives_in_hours=arrives_in,
            leaves_in_hours=np.maximum(arrives_in + leaves_in, step_hours),
            round_trip=settings.fleet.charge_efficiency * settings.fleet.discharge_efficiency,
            charging=seen.charging,
            allowed_kw=cars.power_kw,
            assured_kw=cars.power_kw,
            hurried=np.zeros(len(rows), bool),
            stays=stays,
            elapsed_hours=elapsed,
            wanting=wanting,
            promised_kw=promised_kw,
            promise_slack_hours=spare_hours,
            due_hours=due_hours,
            need_hours=need_hours.T,
            finish_hours=finish_hours.T,
            unmet_price=self._unmet_price[rows],
            deviations=max(NormalDist().inv_cdf((1 + settings.bid.delivery_probability) / 2), 0),
        )

    def estimated_unmet_kwh(self, rows: Ints, stay_hours: Floats, charged_kwh: Floats) -> Floats:
        """For cars that left without being seen full: what they would have taken had they charged throughout."""
        power_kw, stays = self._cars.power_kw[rows], self._stays[rows]
        hours = np.maximum(charged_kwh, 0) / power_kw
        lacking = np.maximum(stays.taken_within(stay_hours) - stays.taken_within(hours), 0) / stays.wanting_at(hours)
        return lacking * power_kw + np.maximum(-charged_kwh, 0)

    def _lags(self, interval: int, rows: Ints, wanting: Flags, charged: Floats, spare: Floats, needed: Floats) -> Ints:
        lag = np.zeros((round(NEED_EDGES[-1] / self._grid.step_hours), len(rows)), np.int64)
        if not self._may_wait:
            return lag
        waiting = np.flatnonzero(wanting)
        if self._tables is None:
            for part in (waiting[at : at + BATCH] for at in range(0, len(waiting), BATCH)):
                table = self._table(rows[part], interval)
                lag[:, part] = table.delays(np.arange(len(part)), interval, charged[part], spare[part], needed[part])
            return lag
        batch, place = np.divmod(rows, BATCH)
        for number in np.unique(batch[waiting]).tolist():
            if number not in self._tables:
                self._tables[number] = self._table(slice(number * BATCH, (number + 1) * BATCH), 0)
            part = waiting[batch[waiting] == number]
            lag[:, part] = self._tables[number].delays(place[part], interval, charged[part], spare[part], needed[part])
        return lag

    def _table(self, rows: Ints | slice, first: int) -> LatestCharging:
        return LatestCharging(
            self._cars[rows], self._stays[rows], self._plan_grid, self._waiting, self._unmet_price[rows], first
        )

    def _floor_kwh(self, cars: PlugIns, stays: StayForecast, seen: Observed, spare_hours: Floats) -> Floats:
        """How deep a car may be discharged, if it came as empty as it may have, and is to be refilled in time."""
        fleet = self._settings.fleet
        if not fleet.v2g:
            return np.minimum(seen.charged_kwh, 0)
        nothing = np.zeros(len(cars))
        need_kwh = np.where(
            seen.full, seen.charged_kwh, np.maximum(firm_need_kwh(cars, stays, nothing), seen.charged_kwh)
        )
        arrival_kwh = np.where(
            np.isnan(cars.arrival_kwh), cars.battery_kwh - need_kwh * fleet.charge_efficiency, cars.arrival_kwh
        )
        floor_kwh = np.minimum(fleet.floor_share * cars.battery_kwh - arrival_kwh, 0) / fleet.charge_efficiency
        refilled_kwh = np.maximum(spare_hours - self._grid.step_hours, 0) * cars.power_kw / (1 + fleet.taper)
        return np.maximum(floor_kwh, seen.charged_kwh - refilled_kwh)


def _mean_beyond(stays: StayForecast, hours: Floats) -> Floats:
    """The further hours of charging that a car is expected to take, if it has taken so many and wants more."""
    return (stays.taken_within(hours + NEED_EDGES[-1]) - stays.taken_within(hours)) / stays.wanting_at(hours)


def _cases(stays: StayForecast, hours: Floats) -> Floats:
    """`CASES` by cars: further hours of charging, whose mean is the expected one."""
    chance = stays.wanting_at(hours)
    cases = np.maximum([stays.need_at(share * chance) - hours for share in CASES], 1e-9)
    return np.asarray(cases * _mean_beyond(stays, hours) / cases.mean(axis=0))
