"""Connected and expected vehicles as bare arrays, and how a plan's signals carry the expected ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import count, takewhile
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from domain.fleet.sessions import Sessions
from domain.plan import Plan
from domain.timegrid import Floats, TimeGrid, hours_since
from optimize.dispatch.vehicles import Vehicles


@dataclass(frozen=True)
class RemainingSessions:
    """All that boundaries depend on. Times are hours after some origin; energies count from what a vehicle has."""

    arrives: Floats
    leaves: Floats
    power_kw: Floats
    discharge_kw: Floats
    need_kwh: Floats
    room_kwh: Floats
    floor_kwh: Floats

    @classmethod
    def remaining(cls, vehicles: Vehicles) -> Self:
        """What is left of each vehicle's stay."""
        return cls(
            arrives=vehicles.arrives_in_hours,
            leaves=vehicles.leaves_in_hours,
            power_kw=vehicles.power_kw,
            discharge_kw=vehicles.discharge_kw,
            need_kwh=vehicles.target_kwh - vehicles.charged_kwh,
            room_kwh=np.maximum(vehicles.room_kwh - vehicles.charged_kwh, 0),
            floor_kwh=np.minimum(vehicles.floor_kwh - vehicles.charged_kwh, 0),
        )

    @classmethod
    def expected(cls, plan: Plan) -> Self:
        """What `arrival_signals` wrote. Each arrives as its interval ends, when a dispatcher would first see it."""
        power_kw = numbered(plan.signals, "arriving_power_kw").ravel()

        def read(name: str, otherwise: Floats) -> Floats:
            rows = numbered(plan.signals, f"arriving_{name}")
            return rows.ravel() if len(rows) else otherwise

        nothing = np.zeros(len(power_kw))
        need_kwh = read("need_kwh", nothing)
        stays = cls(
            arrives=np.resize(plan.grid.edge_hours[1:], len(power_kw)),
            leaves=read("until_hours", nothing),
            power_kw=power_kw,
            discharge_kw=read("discharge_kw", nothing),
            need_kwh=need_kwh,
            room_kwh=read("room_kwh", need_kwh),
            floor_kwh=read("floor_kwh", nothing),
        )
        return stays[stays.leaves > stays.arrives]

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.append(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)))

    def sessions(self, origin: pd.Timestamp, round_trip: float) -> Sessions:
        """The same stays as nameless sessions."""

        def instants(hours: Floats) -> pd.DatetimeIndex:
            offsets = np.round(hours * 3.6e9).astype("timedelta64[us]")
            return pd.DatetimeIndex(origin.as_unit("us").to_datetime64() + offsets, tz="UTC")

        plug_in, unknown = instants(self.arrives), np.zeros(len(self.arrives))
        return Sessions(
            charger=pd.RangeIndex(len(plug_in)),
            plug_in=plug_in,
            plug_out=instants(self.leaves),
            known_at=plug_in,
            power_kw=self.power_kw,
            discharge_kw=self.discharge_kw,
            need_kwh=self.need_kwh,
            room_kwh=self.room_kwh,
            floor_kwh=self.floor_kwh,
            taper_kwh=unknown,
            arrival_kwh=unknown,
            battery_kwh=unknown,
            round_trip=round_trip,
        )


def remaining_sessions(vehicles: Vehicles, now: pd.Timestamp) -> Sessions:
    """What is left of each vehicle's stay, for a dispatcher that plans with `domain.fleet.boundaries`."""
    return RemainingSessions.remaining(vehicles).sessions(now, vehicles.round_trip)


def arrival_signals(
    sessions: Sessions, grid: TimeGrid, stay_hours: Sequence[float], charging_hours: Sequence[float] = ()
) -> dict[str, Floats]:
    """Each interval's arrivals as one large session per class of stay and of charging time, split at those hours."""
    sessions = sessions[(sessions.plug_in > grid.start) & (sessions.plug_in <= grid.end)]
    interval = np.ceil(hours_since(grid.start, sessions.plug_in) / grid.step_hours - 1e-9).astype(np.int64) - 1
    need_kwh, classes = sessions.target_kwh, (len(stay_hours) + 1, len(charging_hours) + 1)
    stay = np.searchsorted(stay_hours, sessions.stay_hours)
    charging = np.searchsorted(charging_hours, need_kwh / sessions.power_kw)
    cell = (stay * classes[1] + charging) * len(grid) + np.maximum(interval, 0)

    def summed(values: Floats) -> Floats:
        return np.bincount(cell, values, classes[0] * classes[1] * len(grid)).reshape(-1, len(grid)).astype(float)

    totals = {"power_kw": summed(sessions.power_kw), "need_kwh": summed(need_kwh)}
    leaves = summed(sessions.power_kw * hours_since(grid.start, sessions.plug_out))
    totals["until_hours"] = leaves / np.maximum(totals["power_kw"], 1e-9)
    # Every signal is stored with its run, so those that say nothing are left out.
    if (sessions.room_kwh != sessions.need_kwh).any():
        totals["room_kwh"] = summed(sessions.room_kwh)
    if sessions.discharge_kw.any():
        totals |= {"discharge_kw": summed(sessions.discharge_kw), "floor_kwh": summed(sessions.floor_kwh)}
    return {f"arriving_{name}_{number}": row for name, rows in totals.items() for number, row in enumerate(rows)}


def numbered(signals: Mapping[str, Floats], name: str) -> Floats:
    """The signals `name_0`, `name_1` and so on, as rows."""
    return np.array([signals[key] for key in takewhile(signals.__contains__, (f"{name}_{row}" for row in count()))])
