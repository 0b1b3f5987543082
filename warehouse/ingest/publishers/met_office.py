"""The Met Office's daily Central England temperature (HadCET) and regional precipitation (HadUKP)."""

import re
from pathlib import PurePath

import pandas as pd

from domain.history import PRECIPITATION, TEMPERATURE
from domain.settings.root import Settings
from domain.timegrid import HOUR
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows

MISSING_BELOW = -99  # written -99.9 or -99.99
KNOWN_AFTER = 36 * HOUR  # noon on the next day: a day's rainfall is read at 09:00 on that morning
PLAUSIBLE = {TEMPERATURE: (-20.0, 35.0), PRECIPITATION: (0.0, 300.0)}
EXTREMES_BEGIN = pd.Timestamp("1878-01-01")  # the mean temperatures begin in 1772


def _observations(table: Table, settings: Settings) -> pd.DataFrame:
    day = table.wall_clock("Date", day_first=True)
    if (day.dropna() != day.dropna().dt.normalize()).any():
        raise table.refusal(_unknown("its dates have times of day"))
    value = table.numbers("Value")
    value = value.mask(value < MISSING_BELOW)
    series = _quantity(table, day, value.dropna())
    low, high = PLAUSIBLE[series]
    table.reject(value.notna() & ~value.between(low, high), f"{series} is outside {low:g} to {high:g}")
    start = day.dt.tz_localize("UTC")
    return series_rows(series, start, 24 * HOUR, value, start + KNOWN_AFTER)


def _quantity(table: Table, day: pd.Series, value: pd.Series) -> str:
    """All these files have the same two columns, so the title, the file's name and the values must tell them apart."""
    label = f"{table.preamble} {PurePath(table.name).name}".lower()
    if re.search(r"precip|rain|had[a-z]{1,3}p(?![a-z])", label):
        return PRECIPITATION
    if re.search(r"(min|max)(imum)?[ _]?temp", label) or day.min() == EXTREMES_BEGIN:
        raise table.refusal("it holds daily minimum or maximum temperatures. Load meantemp_daily_totals.txt instead.")
    if re.search(r"meantemp|temperature|hadcet", label):
        return TEMPERATURE
    in_tenths = ((value * 10).round(6) % 1 == 0).all()
    if not in_tenths or not value.between(*PLAUSIBLE[TEMPERATURE]).all() or (value == 0).mean() > 0.1:
        raise table.refusal(_unknown("nothing says what its values are"))
    table.warn("Nothing names the quantity. The values were read as daily mean temperatures, which they look like.")
    return TEMPERATURE


def _unknown(cause: str) -> str:
    return (
        f"it has the columns of a Met Office daily series, but {cause}. If it is one, put `temperature` or "
        "`precipitation` in its name. Prices need the columns interval_start, interval_end, series and value."
    )


LAYOUTS = (Layout("Met Office daily weather", ("Date", "Value"), _observations, "gb"),)
