"""A file's sessions in one line, in which a wrong column, unit or time zone shows at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.settings import Settings
from domain.timegrid import HOUR
from warehouse.ingest.formats.local_time import utc_times

# The medians and the busiest hour of a larger file come from this many of its rows, drawn with a fixed seed.
_MOST_ROWS = 100_000
_MIXER = np.int64(0x5851F42D4C957F2D)


@dataclass(frozen=True)
class Plausibility:
    sessions: int
    chargers: int
    stay_hours: float
    """Like the next two, the median of the sessions that have ended. NaN if none has."""
    energy_kwh: float
    power_kw: float
    power_is_stated: bool
    """Otherwise it is the energy over the stay."""
    busiest_hour: int
    zone: str

    def __str__(self) -> str:
        counts = f"{_counted(self.sessions, 'session')} at {_counted(self.chargers, 'charger')}"
        power = f"power {self.power_kw:.1f} kW{'' if self.power_is_stated else ' over the stay'}"
        medians = f"median stay {self.stay_hours:.1f} h, energy {self.energy_kwh:.1f} kWh, {power}"
        busiest = f"busiest hour of arrival {self.busiest_hour:02}:00 ({self.zone})"
        return f"{counts}; {'none has ended' if np.isnan(self.stay_hours) else medians}; {busiest}."


def plausibility(sessions: pd.DataFrame, settings: Settings) -> Plausibility | None:
    if sessions.empty:
        return None
    codes, chargers = pd.factorize(sessions["charger"])
    rows = sessions
    if len(rows) > _MOST_ROWS:
        rows = rows.take(np.sort(np.random.default_rng(0).integers(len(rows), size=_MOST_ROWS)))
    ended = rows[rows["plug_out"].notna()]
    hours, energy = (ended["plug_out"] - ended["plug_in"]) / HOUR, ended["energy_kwh"]
    if "required_kwh" in ended:
        energy = energy.fillna((ended["required_kwh"] - ended["arrival_kwh"]) / settings.fleet.charge_efficiency)
    is_stated = bool(ended["power_kw"].notna().mean() >= 0.5)
    zone = settings.ingest.timezone or settings.fleet_timezone
    return Plausibility(
        sessions=_distinct(codes, sessions),
        chargers=len(chargers),
        stay_hours=hours.median(),
        energy_kwh=energy.median(),
        power_kw=(ended["power_kw"] if is_stated else energy / hours).median(),
        power_is_stated=is_stated,
        busiest_hour=int(np.bincount(rows["plug_in"].dt.tz_convert(zone).dt.hour).argmax()),
        zone=zone,
    )


def _distinct(chargers: np.ndarray, sessions: pd.DataFrame) -> int:
    """By a 64-bit mix of each row, which sorts many times faster than rows compare."""
    mixed = chargers.astype(np.int64)
    for values in (
        utc_times(sessions["plug_in"]),
        utc_times(sessions["plug_out"]),
        sessions["energy_kwh"].to_numpy(float),
    ):
        mixed *= _MIXER
        mixed += values.view(np.int64)
    mixed.sort()
    return int(np.count_nonzero(mixed[1:] != mixed[:-1])) + 1


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
