"""Connected and expected vehicles as bare arrays."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from domain.fleet.sessions import Sessions
from domain.guidance import ExpectedArrivals
from domain.timegrid import Floats, Ints, TimeGrid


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
    def expected(cls, arrivals: ExpectedArrivals, grid: TimeGrid) -> Self:
        """Each arrives as its interval ends, when a dispatcher would first see it."""

        def flat(values: Floats | None, otherwise: Floats) -> Floats:
            return (otherwise if values is None else values).ravel()

        nothing = np.zeros_like(arrivals.power_kw)
        stays = cls(
            arrives=np.resize(grid.edge_hours[1:], nothing.size),
            leaves=arrivals.until_hours.ravel(),
            power_kw=arrivals.power_kw.ravel(),
            discharge_kw=flat(arrivals.discharge_kw, nothing),
            need_kwh=arrivals.need_kwh.ravel(),
            room_kwh=flat(arrivals.room_kwh, arrivals.need_kwh),
            floor_kwh=flat(arrivals.floor_kwh, nothing),
        )
        return stays[stays.leaves > stays.arrives]

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.append(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)))

    def merged(self, step_hours: float) -> tuple[Self, Ints]:
        """Those that arrive, leave and charge alike to within a step as one, and the row that each went into."""
        times = (self.arrives, self.leaves, self.need_kwh / self.power_kw)
        steps = [np.ceil(np.maximum(hours, 0) / step_hours - 1e-9).astype(np.int64) for hours in times]
        row = np.unique(np.ravel_multi_index(steps, [each.max() + 1 for each in steps]), return_inverse=True)[1]
        power_kw = np.bincount(row, self.power_kw)
        arrives, leaves = (np.round(np.bincount(row, self.power_kw * hours) / power_kw, 9) for hours in times[:2])
        amounts = (np.bincount(row, getattr(self, field.name)).astype(float) for field in fields(self)[2:])
        return type(self)(arrives, leaves, *amounts), row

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
