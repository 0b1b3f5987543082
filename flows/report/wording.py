"""Names, units, figures and times as the report writes them."""

from collections.abc import Iterable
from datetime import date, datetime
from functools import lru_cache
from math import floor, log10

import numpy as np
import pandas as pd

from domain.history import FUNDAMENTALS
from domain.market import series
from domain.market.rules import MarketRules
from flows.bid.volumes import figure

NO_VALUE = "–"

_NAMES = {
    series.ENERGY: "Day-ahead energy",
    series.IMBALANCE: "Imbalance",
    series.RESERVE_UP: "Upward reserve",
    series.RESERVE_DOWN: "Downward reserve",
    series.RESERVE_SYMMETRIC: "Symmetric reserve",
    series.ACTIVATION_UP: "Upward activation",
    series.ACTIVATION_DOWN: "Downward activation",
    **{name: name.removesuffix("_mw").replace("_", " ").capitalize() for name in FUNDAMENTALS},
    "connected_kw": "Connected power",
    "arrival_kw": "Load on arrival",
    "flexible_kwh": "Flexible energy",
    "stay_hours": "Length of a stay",
    "need_kwh": "Energy of a session",
}


def name_of(name: str, rules: MarketRules | None = None) -> str:
    """A series or product in plain words. The default service is named only by `rules` that list their services."""
    plain, service = series.split(name)
    service = rules.service_of(name) if rules and rules.services else service
    words = _NAMES.get(plain, plain.replace("_", " ").capitalize())
    return f"{words} ({service})" if service else words


def in_order(names: Iterable[str]) -> list[str]:
    """Series and products without repeats: energy first, the fleet's last."""
    rank = {name: position for position, name in enumerate(_NAMES)}
    return sorted(set(names), key=lambda name: (rank.get(series.plain(name), len(rank)), name))


def unit_of(name: str, currency: str) -> str:
    """The unit of a series."""
    name = series.plain(name)
    if name in series.RESERVES:
        return f"{currency}/MW/h"
    if name in (series.ENERGY, series.IMBALANCE):
        return f"{currency}/MWh"
    if name.endswith("_hours"):
        return "h"
    return "share" if name in series.ACTIVATIONS else "kWh" if name.endswith("_kwh") else "kW"


def fixed(value: float | None, decimals: int) -> str:
    if value is None or np.isnan(value):
        return NO_VALUE
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def amounts(values: Iterable[float]) -> list[str]:
    """Figures with equal decimals: enough for three digits of the largest, so that a small fleet's show too."""
    numbers = np.array(list(values), dtype=float)
    largest = np.nanmax(np.abs(numbers), initial=0)
    decimals = min(max(2 - floor(log10(largest)), 0), 4) if largest >= 5e-5 else 0
    return [fixed(number, decimals) for number in numbers]


def amount(value: float | None) -> str:
    return amounts([np.nan if value is None else value])[0]


def volume(value: float) -> str:
    """An amount of bids, which however small never reads as zero."""
    return amount(value) if abs(value) >= 0.01 or abs(value) < 1e-10 else figure(value).replace("-", "−")


def exact(values: pd.Series, least_decimals: int) -> list[str]:
    """Figures with as many decimals as the bid file needs for them."""
    known = values.dropna()
    fits = (n for n in range(least_decimals, 6) if np.allclose(known.round(n), known, rtol=0, atol=1e-10))
    smallest = known[known != 0].abs().min()
    decimals = next(fits, 6 if not smallest < 1e-6 else min(-floor(log10(smallest)), 10))
    return [fixed(value, decimals) for value in values]


def percent(share: float | None, decimals: int = 0) -> str:
    """Only none and all read as 0% and 100%: one missed award in thousands must show."""
    if share is None or np.isnan(share):
        return NO_VALUE
    step = 10.0**-decimals
    return fixed(min(max(100 * share, step), 100 - step) if 1e-6 < share < 1 - 1e-6 else 100 * share, decimals) + "%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def short_day(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b %Y}"


def day_span(first: date, last: date) -> str:
    return short_day(first) if first == last else f"{short_day(first)} to {short_day(last)}"


def local_time(instant: datetime | str, timezone: str) -> str:
    local = pd.Timestamp(instant).tz_convert(timezone)
    return f"{short_day(local)}, {local:%H:%M %Z}"


@lru_cache(maxsize=1024)  # Every chart of a day has the same intervals.
def local_interval(start: pd.Timestamp, end: pd.Timestamp, timezone: str) -> str:
    """The zone's name tells the two passes of a repeated hour apart."""
    start, end = start.tz_convert(timezone), end.tz_convert(timezone)
    changed = "" if start.utcoffset() == end.utcoffset() else f" {start:%Z}"
    return f"{start:%H:%M}{changed}–{end:%H:%M %Z}"
