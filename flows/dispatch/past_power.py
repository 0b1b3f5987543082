"""The fleet's power in the intervals just past, for rules that measure reserve against it."""

import json
from collections.abc import Callable, Sequence
from itertools import takewhile
from math import isfinite
from pathlib import Path

import numpy as np
import pandas as pd

from domain.errors import FleetbidError
from domain.market.rules import MarketRules
from domain.timegrid import DAY, hours_since
from warehouse.send.csv_out import write_whole

TOTALS_FILE = Path(".fleetbid", "set-point-totals.json")


def past_power_kw(
    folder: Path, rules: MarketRules, start: pd.Timestamp, metered_kw: Sequence[float], warn: Callable[[str], None]
) -> list[float]:
    """The intervals of the baseline before `start`, oldest first: as metered, or else as earlier calls set them."""
    count = rules.baseline_minutes // rules.dispatch_minutes
    if not count:
        if metered_kw:
            warn("--past-kw is not used, since market.baseline_minutes is 0.")
        return []
    past_kw = list(metered_kw)
    if not past_kw:
        totals, step = _totals(folder), pd.Timedelta(minutes=rules.dispatch_minutes)
        known = takewhile(totals.__contains__, (start - back * step for back in range(1, count + 1)))
        past_kw = [totals[earlier] for earlier in known][::-1]
    if not past_kw:
        warn(
            "market.baseline_minutes needs the fleet's earlier power, but there is no --past-kw and no set point of "
            "the interval before. Reserve is measured from this set point instead."
        )
    elif len(past_kw) < count:
        warn(f"The baseline rests on {len(past_kw)} of its {count} intervals. --past-kw can give them all.")
    return past_kw[-count:]


def remember_power(
    folder: Path,
    rules: MarketRules,
    start: pd.Timestamp,
    plug_in: pd.DatetimeIndex,
    limit_kw: pd.Series,
    warn: Callable[[str], None],
) -> None:
    """Keep the interval's mean total of the limits given, which are for the cars that plug in before it ends."""
    if not rules.baseline_minutes:
        return
    share = np.minimum(1 - hours_since(start, plug_in) * 60 / rules.dispatch_minutes, 1)
    reach = max(pd.Timedelta(minutes=rules.baseline_minutes), DAY)
    totals = {other: kw for other, kw in _totals(folder).items() if abs(other - start) <= reach}
    totals[start] = round(float(limit_kw.to_numpy() @ share[share > 1e-12]), 4)
    try:
        write_whole(json.dumps({key.isoformat(): totals[key] for key in sorted(totals)}), folder / TOTALS_FILE)
    except FleetbidError as error:
        warn(str(error))


def _totals(folder: Path) -> dict[pd.Timestamp, float]:
    """By the interval's start. A file that is missing or damaged holds none."""
    try:
        stored = json.loads((folder / TOTALS_FILE).read_bytes())
        return {pd.Timestamp(start).tz_convert("UTC"): float(kw) for start, kw in stored.items() if isfinite(kw)}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
