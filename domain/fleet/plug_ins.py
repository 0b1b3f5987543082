"""Cars as an operator sees them. Nothing here holds a true departure or a true need."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from domain.fleet.columns import declared_hours, instants, numbers, site_names
from domain.fleet.ratings import known_rating
from domain.fleet.sessions import Sessions
from domain.fleet.stays import StayForecast
from domain.settings import Settings
from domain.settings.fleet import FleetSettings
from domain.timegrid import DAY, Flags, Floats, days_between, hours_since, local_instant


@dataclass(frozen=True)
class PlugIns:
    """What is known of each car from its plug-in, or from its booking."""

    charger: pd.Index
    site: pd.Index
    """Empty text for none."""
    plug_in: pd.DatetimeIndex
    power_kw: Floats
    """As stated, or as inferred from the charger's ended sessions. So is the battery's size."""
    battery_kwh: Floats
    declared_hours: Floats
    """From plug-in to the declared departure. NaN, here and below, where nothing is declared."""
    declared_kwh: Floats
    arrival_kwh: Floats
    """In the battery at plug-in, if the car says."""

    @classmethod
    def of(cls, sessions: Sessions) -> Self:
        nothing = np.full(len(sessions), np.nan)

        def given(values: Floats | None, otherwise: Floats) -> Floats:
            return otherwise if values is None else values

        return cls(
            charger=sessions.charger,
            site=pd.Index([""] * len(sessions), dtype="str") if sessions.site is None else sessions.site,
            plug_in=sessions.plug_in,
            power_kw=given(sessions.known_power_kw, sessions.power_kw),
            battery_kwh=given(sessions.known_battery_kwh, sessions.battery_kwh),
            declared_hours=given(sessions.declared_hours, nothing),
            declared_kwh=given(sessions.declared_kwh, nothing),
            arrival_kwh=nothing,
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        joined: list[Any] = []
        for field in fields(cls):
            first, *rest = (getattr(part, field.name) for part in parts)
            joined.append(first.append(rest) if isinstance(first, pd.Index) else np.concatenate([first, *rest]))
        return cls(*joined)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, fleet: FleetSettings) -> Self:
        """From rows in the columns of `Sessions.from_frame`, of which only `charger` and `plug_in` are needed."""

        def known(name: str, least: float) -> Floats:
            stated, earlier, shown = (numbers(frame, prefix + name) for prefix in ("", "earlier_", "shown_"))
            return known_rating(stated, earlier, shown, least)

        plug_in = instants(frame["plug_in"])
        return cls(
            charger=pd.Index(frame["charger"]).rename(None),
            site=site_names(frame),
            plug_in=plug_in,
            power_kw=known("power_kw", fleet.min_power_kw),
            battery_kwh=known("battery_kwh", fleet.min_battery_kwh),
            declared_hours=declared_hours(frame, plug_in),
            declared_kwh=np.array(numbers(frame, "declared_kwh")),
            arrival_kwh=np.array(numbers(frame, "arrival_kwh")),
        )

    def due_hours(self, settings: Settings) -> Floats:
        """From plug-in to the declared departure, or else to the next `fleet.ready_by`. NaN without either."""
        ready_by, zone = settings.fleet.ready_by, settings.fleet_timezone
        if ready_by is None or not len(self):
            return self.declared_hours
        first, last = (instant.tz_convert(zone).date() for instant in (self.plug_in.min(), self.plug_in.max()))
        times_ready = pd.DatetimeIndex([local_instant(day, ready_by, zone) for day in days_between(first, last + DAY)])
        ready, arrived = (hours_since(times_ready[0], times) for times in (times_ready, self.plug_in))
        following = ready[np.searchsorted(ready, arrived, side="right")] - arrived
        return np.where(np.isnan(self.declared_hours), following, self.declared_hours)

    def __len__(self) -> int:
        return len(self.power_kw)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Connected:
    """The cars that live dispatch is told of."""

    cars: PlugIns
    charged_kwh: Floats
    full: Flags
    """The car has stopped drawing, although it was allowed to."""
    charging: Flags
    """Its set point in force is above zero."""
    unreadable: Flags
    """Its row had a fault, so it gets full power. What could not be read has a harmless value."""
    stays: StayForecast | None = None
    """Under `learned`."""
    written_name: pd.Index | None = None
    """The charger exactly as the file names it, since the set point goes back to the program that wrote that."""
    min_kw: Floats | None = None
    """Each car's least set point above zero. None where it is `fleet.min_charge_kw` for all."""

    def __getitem__(self, rows: Any) -> Self:
        parts: list[Any] = [getattr(self, field.name) for field in fields(self)]
        parts = [part if part is None else part[rows] for part in parts]
        return type(self)(*parts)
