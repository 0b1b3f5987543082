"""Open-Meteo's forecasts and past weather, as JSON replies and as CSV or workbook downloads."""

import csv
import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from domain.history import PRECIPITATION, TEMPERATURE
from domain.settings.root import Settings
from domain.timegrid import HOUR
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows

# Scale and offset from each unit to °C or mm.
UNITS = {"c": (1.0, 0.0), "f": (5 / 9, -160 / 9), "mm": (1.0, 0.0), "inch": (25.4, 0.0)}
FARTHEST_DEGREES = 1.0
OFFSETS_SECONDS = range(-12 * 3600, 14 * 3600 + 1, 900)
HOURLY = ("temperature_2m", "precipitation")
DAILY = ("temperature_2m_mean", "temperature_2m_max", "temperature_2m_min", "precipitation_sum")
STEPS = {"hourly": HOUR, "minutely_15": HOUR / 4}


def _spellings(*variables: str) -> tuple[str, ...]:
    """Downloads put the unit in the header."""
    return tuple(f"{variable}{unit}" for variable in variables for unit in ("", " (°C)", " (°F)", " (mm)", " (inch)"))


def _hourly(table: Table, settings: Settings) -> pd.DataFrame:
    table = _unless_superseded(table, "hourly")
    step, stamps = STEPS.get(table.part, HOUR), _stamps(table, settings)
    temperature, precipitation = (_values(table, variable) for variable in HOURLY)
    # Precipitation is the sum over the time before its stamp.
    return _rows(table, step, {TEMPERATURE: (stamps, temperature), PRECIPITATION: (stamps - step, precipitation)})


def _daily(table: Table, settings: Settings) -> pd.DataFrame:
    table = _unless_superseded(table, "hourly", "minutely_15")
    stamps = _stamps(table, settings)
    mean, highest, lowest, precipitation = (_values(table, variable) for variable in DAILY)
    temperature = mean.fillna((highest + lowest) / 2)
    return _rows(table, 24 * HOUR, {TEMPERATURE: (stamps, temperature), PRECIPITATION: (stamps, precipitation)})


def _unless_superseded(table: Table, *better_parts: str) -> Table:
    """A reply may tell the same weather at several resolutions. Hours are preferred."""
    superseded = any(part != table.part and set(HOURLY) & set(table.meta.get(part, ())) for part in better_parts)
    return table.where(pd.Series(not superseded, table.index))


def _rows(table: Table, step: pd.Timedelta, columns: dict[str, tuple[pd.Series, pd.Series]]) -> pd.DataFrame:
    """What lay ahead when the reply was made is a forecast, known from then. The rest is known once it has passed."""
    issued = _issued(table)
    rows = [
        series_rows(series, starts, step, values, (starts + step).clip(upper=issued))
        for series, (starts, values) in columns.items()
    ]
    return pd.concat([frame for frame in rows if frame["value"].notna().any()] or rows[:1])


def _issued(table: Table) -> pd.Timestamp:
    """A reply dates itself only if it has current conditions. Otherwise it is no older than its arrival."""
    current = table.meta.get("current")
    try:
        stamp = current["time"]
        if isinstance(stamp, str):
            begun = pd.to_datetime(stamp, format="%Y-%m-%dT%H:%M", utc=True) - _offset(table)
        else:
            begun = _from_unix(stamp)
        return min(table.received_at, begun + pd.Timedelta(seconds=int(current["interval"])))
    except (KeyError, TypeError, ValueError):
        return table.received_at


def _stamps(table: Table, settings: Settings) -> pd.Series:
    _require_place(table, settings)
    if _unit(table, "time") == "unixtime":
        return _from_unix(table.numbers("time", required=True))
    # One offset holds for a whole reply, even across a clock change.
    stamps = table.stamps("time")
    offsets = np.nan_to_num(stamps.offset_seconds, nan=_offset(table).total_seconds())
    return table.in_utc(replace(stamps, offset_seconds=offsets), "UTC")


def _from_unix(seconds: Any) -> Any:
    return pd.to_datetime(seconds, unit="s", utc=True, errors="coerce")


def _offset(table: Table) -> pd.Timedelta:
    seconds = _stated(table, "utc_offset_seconds")
    if seconds is None or seconds not in OFFSETS_SECONDS:
        raise table.refusal("it has no valid utc_offset_seconds to place its times. Load it as Open-Meteo sent it.")
    return pd.Timedelta(seconds=seconds)


def _require_place(table: Table, settings: Settings) -> None:
    north, east = _stated(table, "latitude"), _stated(table, "longitude")
    fleet_north, fleet_east = settings.fetch.latitude, settings.fetch.longitude
    if north is None or east is None or fleet_north is None or fleet_east is None:
        return
    if max(abs(north - fleet_north), abs((east - fleet_east + 180) % 360 - 180)) > FARTHEST_DEGREES:
        raise table.refusal(
            f"it holds the weather at {north:.2f}, {east:.2f}, and fetch.latitude and fetch.longitude "
            f"put the fleet at {fleet_north:.2f}, {fleet_east:.2f}."
        )


def _stated(table: Table, key: str) -> float | None:
    """A number about the whole reply. Downloads have these in a table of one row above the header."""
    stated = table.meta.get(key)
    lines = (line.lower() for line in table.preamble.splitlines() if line.strip())
    for names, values in pairwise(csv.reader(lines, delimiter=table.separator[:1] or " ", skipinitialspace=True)):
        stated = dict(zip(map(str.strip, names), values, strict=False)).get(key, stated)
    try:
        return float(str(stated).replace(",", "."))
    except ValueError:
        return None


def _values(table: Table, variable: str) -> pd.Series:
    if not table.has(_spellings(variable)):
        return pd.Series(float("nan"), table.index)
    unit = _unit(table, variable)
    if unit not in UNITS:
        raise table.refusal(f"it gives no unit for {variable} that is known: °C, °F, mm or inch.")
    scale, offset = UNITS[unit]
    return (table.numbers(_spellings(variable)) * scale + offset).round(4)


def _unit(table: Table, variable: str) -> str:
    units = table.meta.get(f"{table.part}_units")
    written = str(units.get(variable, "")) if isinstance(units, dict) else ""
    for name in table.names:
        if in_header := re.fullmatch(rf"\s*{variable}\s*\((.+)\)\s*", name, re.IGNORECASE):
            written = in_header[1]
    return re.sub("[^a-z]", "", written.lower())


LAYOUTS = (
    Layout("Open-Meteo hourly weather", ("time", _spellings(*HOURLY)), _hourly),
    Layout("Open-Meteo daily weather", ("time", _spellings(*DAILY)), _daily),
)
