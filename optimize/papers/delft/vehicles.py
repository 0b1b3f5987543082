"""Each vehicle's limits on a grid, and cohorts that stand in for many vehicles."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from domain.fleet.sessions import Sessions
from domain.timegrid import Floats, Ints, TimeGrid

# In grouping vehicles, an hour of charging time or of spare room counts as this many hours of arrival or departure.
CHARGING_TIME_WEIGHT = 2


@dataclass(frozen=True)
class VehicleLimits:
    """Vehicles by intervals. Energies are metered kWh since arrival, at the interval's end.

    Every limit but the taper is additive, so a sum of rows is a cohort that can do all that its members can.
    """

    charge_kw: Floats
    discharge_kw: Floats
    firm_charge_kw: Floats
    """Zero unless plugged in throughout the interval."""
    firm_discharge_kw: Floats
    floor_kwh: Floats
    """The least that the battery can hold."""
    lower_kwh: Floats
    """The least that still reaches the departure target."""
    upper_kwh: Floats
    """The most that the battery can hold."""
    room_kwh: Floats
    """The most that a sustained downward activation may bring it to."""
    leaving: Floats
    """How many vehicles are in their last interval."""
    taper_per_hour: Floats
    """Charging is limited to `taper_kw` less this times the energy. Zero means no such limit."""
    taper_kw: Floats

    @classmethod
    def of(cls, sessions: Sessions, grid: TimeGrid, *, linear_taper: bool = False) -> Self:
        """The limits of sessions that lie within the grid."""
        hours = grid.step_hours
        share = sessions.connected_hours(grid) / hours
        firm = share > 1 - 1e-9
        charge_kw, discharge_kw = share * sessions.power_kw[:, None], share * sessions.discharge_kw[:, None]
        room = np.maximum(sessions.room_kwh, 0)[:, None]
        taper = charge_kw / np.maximum(room - sessions.taper_kwh[:, None], 1e-6) * linear_taper
        upper = _fullest_kwh(charge_kw, taper, room[:, 0], hours)
        floor = np.maximum(sessions.floor_kwh[:, None], -discharge_kw.cumsum(axis=1) * hours / sessions.round_trip)
        chargeable_later = (charge_kw.sum(axis=1, keepdims=True) - charge_kw.cumsum(axis=1)) * hours
        target = np.minimum(sessions.target_kwh[:, None], upper[:, -1:])
        return cls(
            charge_kw=charge_kw,
            discharge_kw=discharge_kw,
            firm_charge_kw=charge_kw * firm,
            firm_discharge_kw=discharge_kw * firm,
            floor_kwh=np.minimum(floor, 0),
            lower_kwh=np.clip(target - chargeable_later, np.minimum(floor, 0), upper),
            upper_kwh=upper,
            room_kwh=np.where(firm, room, upper),
            leaving=-np.diff((share > 0).astype(float), axis=1, append=0).clip(max=0),
            taper_per_hour=taper,
            taper_kw=taper * room,
        )

    def __len__(self) -> int:
        return len(self.charge_kw)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        """From the first connected interval to the last. Each such pair of vehicle and interval is a cell."""
        connected = self.charge_kw > 0
        return (connected.cumsum(axis=1) > 0) & (connected[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)

    @property
    def target_kwh(self) -> Floats:
        return self.lower_kwh[:, -1]

    def pooled(self, cohort: Ints) -> Self:
        """One row for each cohort, which are numbered from zero. Only a cohort of one keeps its taper."""
        size = np.bincount(cohort)
        members = sparse.csr_array((np.ones(len(self)), (cohort, np.arange(len(self)))), (len(size), len(self)))
        sums = {field.name: members @ getattr(self, field.name) for field in fields(self)}
        sums["taper_per_hour"] *= (size == 1)[:, None]
        return replace(self, **sums)

    def cohorts(self, count: int, step_hours: float) -> Ints:
        """Each vehicle's cohort, of at most `count`, alike in arrival, departure, charging time and spare room.

        The cohort with the most spread is halved along its widest feature until there are enough.
        """
        if len(self) <= count:
            return np.arange(len(self))
        power = self.charge_kw.max(axis=1)
        arrival = self.present.argmax(axis=1) * step_hours
        departure = self.leaving.argmax(axis=1) * step_hours
        spare = self.upper_kwh[:, -1] - self.target_kwh
        charging = [CHARGING_TIME_WEIGHT * kwh / power for kwh in (self.target_kwh, spare)]
        features = np.column_stack([arrival, departure, *charging])

        def centred(rows: Ints) -> Floats:
            return features[rows] - np.average(features[rows], axis=0, weights=power[rows])

        def spread(rows: Ints) -> Floats:
            return power[rows] @ centred(rows) ** 2

        parts = [(spread(np.arange(len(self))), np.arange(len(self)))]
        while len(parts) < count:
            parts.sort(key=lambda part: part[0].sum())
            if parts[-1][0].max() < 1e-9:
                break
            widths, rows = parts.pop()
            above = centred(rows)[:, widths.argmax()] > 0
            parts += [(spread(half), half) for half in (rows[above], rows[~above])]
        cohort = np.empty(len(self), np.int64)
        for number, (_, rows) in enumerate(parts):
            cohort[rows] = number
        return cohort


def _fullest_kwh(charge_kw: Floats, taper_per_hour: Floats, room_kwh: Floats, hours: float) -> Floats:
    """The energy of vehicles that charge as fast as they can."""
    fullest, energy = np.empty_like(charge_kw), np.zeros(len(charge_kw))
    for interval in range(charge_kw.shape[1]):
        pull = taper_per_hour[:, interval] * hours
        ceiling = np.where(pull > 0, (energy + pull * room_kwh) / (1 + pull), room_kwh)
        fullest[:, interval] = energy = np.minimum(energy + charge_kw[:, interval] * hours, ceiling)
    return fullest
