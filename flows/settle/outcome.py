"""What happened on a day, how complete that is, and what the market and the meters reported of it."""

from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from domain.errors import FleetbidError
from domain.market.clearing import with_reported
from domain.market.series import ENERGY
from domain.settings import Settings
from domain.settlement import Actuals
from domain.timegrid import DAY, TimeGrid
from warehouse.read.completeness import abandoned_series, lacking_sessions
from warehouse.read.history import read_actuals
from warehouse.read.reported import MeterReadings, read_meters
from warehouse.results import reads
from warehouse.results.rows import Run
from warehouse.results.sent import read_live_day

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection


class NoActualsError(FleetbidError):
    """The warehouse does not yet hold what happened on a day."""


@dataclass(frozen=True)
class Outcome:
    """A day's actuals, and how far they can be trusted."""

    actuals: Actuals
    abandoned: frozenset[str]
    """The series whose holes no longer keep the day provisional."""
    lacks_sessions: bool
    warnings: tuple[str, ...]


def read_outcome(con: "DuckDBPyConnection", settings: Settings, day: date, needed: TimeGrid) -> Outcome:
    if not reads.has_sessions_from(con, needed.start):
        raise NoActualsError("the day's sessions have not been loaded, so it cannot be settled.")
    rules, actuals = settings.market, read_actuals(con, settings, needed)
    has_holes = any(np.isnan(values).any() for values in actuals.series.values())
    abandoned = abandoned_series(con, rules.day_begins(day + DAY)) if has_holes else frozenset()
    lack = lacking_sessions(con, rules, day)
    return Outcome(actuals, abandoned, bool(lack), (f"The day's sessions look incomplete: {lack}.",) * bool(lack))


def as_reported(con: "DuckDBPyConnection", run: Run, outcome: Outcome) -> Outcome:
    """With the market's awards and the meters' readings, which belong to the one bid that counts for a live day."""
    live, actuals, warnings = read_live_day(con, run.case.settings, run.day), outcome.actuals, list(outcome.warnings)
    if live.run and live.run.run_id == run.run_id:
        meters = read_meters(con, actuals.grid)
        actuals = replace(actuals, awards=live.awards, metered_kwh=meters.kwh if meters and meters.complete else None)
        if live.unsold:
            warnings.append(f"The awards for {', '.join(live.unsold)} are left out: the bid's settings do not sell it.")
        bid_for = {bid.product for bid in reads.read_plan(con, run).bids} if live.awards else set()
        if unreported := sorted(bid_for - live.awards.keys()):
            warnings.append(f"No awards are reported for {', '.join(unreported)}, so those are worked out from prices.")
        warnings += _meter_warnings(meters) if meters else []
    price = with_reported(actuals.series.get(ENERGY, np.full(1, np.nan)), actuals.awards.get(ENERGY))
    if np.isnan(price).all():
        raise NoActualsError("the day's prices have not been loaded, so it cannot be settled.")
    return replace(outcome, actuals=actuals, warnings=tuple(warnings))


def _meter_warnings(meters: MeterReadings) -> list[str]:
    if not meters.complete:
        covered = f"{np.isfinite(meters.kwh).sum()} of the day's {len(meters.kwh)} intervals"
        return [f"Meter readings cover only {covered}, so imbalance is billed on the simulated load."]
    if meters.unmetered_chargers:
        return [f"The meter readings lack {meters.unmetered_chargers:,} of the chargers that had a session."]
    return []
