"""The fitted model of stays: plain arrays, which give each car's forecast."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.stays import STAY_EDGES, StayForecast
from domain.timegrid import HOUR, Floats, Ints
from forecast.fleet.stays import departures, needs
from forecast.fleet.stays.declarations import declared_keys
from forecast.fleet.stays.hazards import Hazards
from forecast.fleet.stays.layout import Keys

# Raise it whenever the layouts change, so that a saved model is not read by other rules than it was fitted by.
FORMAT = 2
LEAST_POWER_KW = 0.1


@dataclass(frozen=True)
class Locale:
    """Where the fleet lives. Drivers keep to the wall clock, so the model measures stays by it."""

    timezone: str
    holidays: str

    def clock(self, instants: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return instants.tz_convert(self.timezone).tz_localize(None)

    def clock_hours(self, since: pd.DatetimeIndex, hours: Floats | float) -> Floats:
        """Elapsed hours as the wall clock counts them. They differ across a change of the clocks."""
        hours = np.broadcast_to(hours, len(since))
        seconds = np.nan_to_num(hours).clip(0, 2 * STAY_EDGES[-1]) * 3600
        until = since + seconds.astype("timedelta64[s]")
        return np.asarray(hours + ((self.clock(until) - self.clock(since)) - (until - since)) / HOUR)

    def keys(self, cars: PlugIns, charger: Ints) -> tuple[Keys, Keys]:
        """For the departure and for the need."""
        calendar = departures.calendar_keys(self.clock(cars.plug_in), self.holidays)
        power = np.fmax(cars.power_kw, LEAST_POWER_KW)
        hours = cars.declared_hours
        if not np.isnan(hours).all():
            hours = self.clock_hours(cars.plug_in, hours)
        stay = declared_keys(hours / departures.STEP_HOURS, departures.STEPS)
        need = declared_keys(cars.declared_kwh / power / needs.STEP_HOURS, needs.STEPS)
        return Keys(charger, calendar, stay), Keys(charger, needs.need_keys(calendar, power, cars.battery_kwh), need)


@dataclass(frozen=True)
class StayModel:
    locale: Locale
    chargers: pd.Index
    leaving: Hazards
    filling: Hazards

    def forecast(self, cars: PlugIns) -> StayForecast:
        """What each car's stay looked like at plug-in. No row depends on any other."""
        return self.forecast_as(cars, self.chargers.get_indexer(cars.charger))

    def forecast_as(self, cars: PlugIns, charger: Ints) -> StayForecast:
        """Likewise, given each car's row in the chargers' tables."""
        stay, need = self.locale.keys(cars, charger)
        staying = self.leaving.survival(departures.departure_layout(), stay)
        shift = self.locale.clock_hours(cars.plug_in, STAY_EDGES[-1]) - STAY_EDGES[-1]
        if len(moved := np.flatnonzero(shift)):
            until = self._hours_until_change(cars.plug_in[moved])
            staying[moved] = departures.across_clock_change(staying[moved].astype(float), until, shift[moved])
        return StayForecast(staying, self.filling.survival(needs.need_layout(), need))

    def _hours_until_change(self, plug_in: pd.DatetimeIndex) -> Floats:
        before, span = np.zeros(len(plug_in)), float(STAY_EDGES[-1])
        while (span := span / 2) > departures.STEP_HOURS / 4:
            before += span * (self.locale.clock_hours(plug_in, before + span) == before + span)
        return before

    def save(self, path: Path) -> None:
        arrays = {
            f"{name}.{field.name}": getattr(getattr(self, name), field.name)
            for name in ("leaving", "filling")
            for field in fields(Hazards)
        }
        locale = np.array([self.locale.timezone, self.locale.holidays])
        with path.open("wb") as file:
            np.savez(file, format=FORMAT, locale=locale, chargers=self.chargers.to_numpy(str), **arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Raises `ValueError` if the file is not a model that this version saved."""
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                if saved["format"] != FORMAT:
                    raise ValueError("another version saved it")
                timezone, holidays = saved["locale"].tolist()
                leaving, filling = (
                    Hazards(*(saved[f"{name}.{field.name}"] for field in fields(Hazards)))
                    for name in ("leaving", "filling")
                )
                return cls(Locale(timezone, holidays), pd.Index(saved["chargers"], dtype="str"), leaving, filling)
        except (BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is no model of stays: {error}") from error
