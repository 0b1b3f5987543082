"""Each car's limits over time: its set point, and then what is safe if no further profile comes."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.fleet.outlets import LEAST_AMPERES, Outlets
from domain.settings import Settings
from domain.timegrid import HOUR, Floats

# OCPP takes three phases where none are stated. That errs towards too little current, which no site's fuse minds.
ASSUMED_PHASES, ASSUMED_VOLTS = 3, 230.0
# Three phases at more than this are nearly always the voltage between phases.
MOST_LIKELY_VOLTS = 360
# Cars take turns by the hour, for this long. Chargers hold only so many periods.
TURNS = 24
Periods = list[tuple[pd.Timestamp, float]]
"""From when each limit holds. The last one holds until the car leaves."""


@dataclass(frozen=True)
class Limits:
    """One interval's result, with an entry per car."""

    start: pd.Timestamp
    end: pd.Timestamp
    charger: pd.Index
    site: pd.Index
    limit_kw: Floats
    full_kw: Floats
    outlets: Outlets
    site_chargers: Mapping[str, int]
    """How many cars each limited site is known to charge at once."""


def with_wiring(outlets: Outlets, settings: Settings, warn: Callable[[str], None]) -> Outlets:
    """Limits in amperes need every car's wiring. Dispatch must know what is assumed, to keep to 6 A."""
    if doubtful := int(((outlets.phases == 3) & (outlets.voltage > MOST_LIKELY_VOLTS)).sum()):
        warn(f"{doubtful} of the cars have over {MOST_LIKELY_VOLTS} V. Give it from phase to neutral: 230, not 400.")
    if settings.profiles.unit == "W":
        return outlets
    if unknown := int(np.isnan(outlets.kw_per_ampere).sum()):
        warn(
            f"{unknown} of the cars lack phases or voltage, so {ASSUMED_PHASES} phases and {ASSUMED_VOLTS:g} V are "
            "assumed; a car on one phase then gets a third of its power. Give both, in the file or as profiles.phases "
            "and profiles.voltage."
        )
    return outlets.wired(ASSUMED_PHASES, ASSUMED_VOLTS)


def schedules(limits: Limits, settings: Settings, now: pd.Timestamp) -> list[Periods]:
    """In the unit of `profiles.unit`. All cars lapse at once, so that their site's total is safe throughout.

    A profile replaces the last one on arrival. One that is sent ahead of its interval therefore begins now.
    """
    outlets, lapse = limits.outlets, limits.end + pd.Timedelta(minutes=settings.profiles.lapse_minutes)
    min_kw = outlets.min_kw(settings)
    full_kw = np.maximum(limits.full_kw, min_kw)
    shares = _site_shares(limits, settings, min_kw, lapse)
    ahead = limits.start - (limits.end - limits.start) <= now < limits.start
    meanwhile_kw = np.where(np.isnan(outlets.in_force_kw), limits.limit_kw, outlets.in_force_kw)
    # Whole watts, or tenths of an ampere.
    ticks_per_kw, ticks_per_unit = np.full(len(min_kw), 1000.0), 1
    if settings.profiles.unit == "A":
        ticks_per_kw, ticks_per_unit = 10 / outlets.kw_per_ampere, 10
    least_ticks = np.ceil(np.nan_to_num(LEAST_AMPERES * outlets.kw_per_ampere * ticks_per_kw).round(4))

    def in_unit(car: int, kw: float) -> float:
        """Rounded down at a limited site, and elsewhere so that full power is not cut."""
        if kw <= 1e-6 or kw < min_kw[car] - 1e-6:
            return 0.0
        ticks = round(kw * ticks_per_kw[car], 4)
        rounded = math.floor if car in shares else math.ceil if kw >= full_kw[car] - 1e-6 else round
        return float(max(rounded(ticks), least_ticks[car]) / ticks_per_unit)

    def schedule(car: int) -> Periods:
        periods = [(now.floor("s"), meanwhile_kw[car])] * ahead + [(limits.start, limits.limit_kw[car])]
        periods += [(since, min(kw, full_kw[car])) for since, kw in shares.get(car, [(lapse, np.inf)])]
        return [(since, in_unit(car, kw)) for since, kw in periods]

    return [schedule(car) for car in range(len(min_kw))]


def _site_shares(limits: Limits, settings: Settings, min_kw: Floats, lapse: pd.Timestamp) -> dict[int, Periods]:
    """The kW from the lapse on of each car at a limited site. If an equal share is too small, cars take turns."""
    sites = defaultdict(list)
    shares: dict[int, Periods] = {}
    for car, site in enumerate(limits.site):
        if site in settings.fleet.site_limits_kw:
            sites[site].append(car)
    for site, cars in sites.items():
        limit_kw, least_kw = settings.fleet.site_limits_kw[site], min_kw[cars].max()
        share_kw = limit_kw / max(limits.site_chargers.get(site, 0), len(cars))
        if share_kw >= least_kw - 1e-9:
            shares |= {car: [(lapse, share_kw)] for car in cars}
            continue
        able = [car for car in cars if min_kw[car] <= limit_kw + 1e-9]
        places = int(limit_kw / min_kw[able].max() + 1e-9) if able else 0
        shares |= {car: [(lapse, 0.0)] for car in cars}
        for rank, car in enumerate(able):
            has_turn = [(rank - turn * places) % len(able) < places for turn in range(TURNS)]
            changes = [turn for turn in range(TURNS) if not turn or has_turn[turn] != has_turn[turn - 1]]
            shares[car] = [(lapse + turn * HOUR, has_turn[turn] * limit_kw / places) for turn in changes]
    return shares
