"""Settling all the live days whose actuals are in."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import pandas as pd

from domain.settings import Settings
from domain.timegrid import DAY
from flows.settle.day import settlement_work
from flows.settle.outcome import NoActualsError
from warehouse.db.connection import connect
from warehouse.results import reads
from warehouse.results.outbox import insert
from warehouse.results.sent import days_awarded_without_bid


@dataclass(frozen=True)
class Settled:
    """What a pass over the live days did. Days that were up to date are in none of the lists."""

    settlements: list[pd.Series] = field(default_factory=list)
    waiting: list[date] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    unbid: list[date] = field(default_factory=list)
    """Days with reported awards and no live bid."""


def settle_live_days(folder: Path, settings: Settings, now: pd.Timestamp) -> Settled:
    """Settle each finished live day whose actuals or carry are new, under the settings that it was bid with."""
    with connect(folder, settings) as con:
        runs = reads.live_runs(con)
        done = Settled(unbid=days_awarded_without_bid(con, settings.market))
    for run in runs:
        if run.case.settings.market.day_begins(run.day + DAY) > now:
            continue
        try:
            with connect(folder, run.case.settings) as con:
                work = settlement_work(con, run.case, run.day)
        except NoActualsError:
            done.waiting.append(run.day)
            continue
        if work is None:
            continue
        result = work()
        if result.failures:
            done.failures.append(f"{run.day} could not be settled for {run.case.label}: {result.failures[run.case]}")
        else:
            with connect(folder, settings, write=True) as con:
                insert(con, result.rows)
                done.settlements.append(reads.read_settlements(con, run.case, [run.day]).iloc[0])
    return done
