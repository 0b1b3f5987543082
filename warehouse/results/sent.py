"""Which of a live day's bids went to the market, and what the market reported of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from duckdb import DuckDBPyConnection

from domain.market.clearing import ReportedAward
from domain.settings import Settings
from warehouse.db.result_tables import IN_BOOK
from warehouse.read.reported import read_awards
from warehouse.results.reads import live_runs
from warehouse.results.rows import Run


@dataclass(frozen=True)
class LiveDay:
    run: Run | None
    """The bid that counts. None if there is none, or it was withdrawn."""
    awards: Mapping[str, ReportedAward]
    """On the day's dispatch grid under the run's rules, for `clear`. Empty without a run."""
    withdrawn: bool


def read_live_day(con: DuckDBPyConnection, settings: Settings, day: date) -> LiveDay:
    """Bids that met the gate come before late ones, and among those the configured strategy's."""
    runs = live_runs(con, day, day)
    if run := min(runs, key=lambda run: (run.late, run.case.strategy != settings.bid.strategy), default=None):
        rules = run.case.settings.market.on(day)
        return LiveDay(run, read_awards(con, rules, rules.day_grid(day)), withdrawn=False)
    query = f"SELECT 1 FROM runs JOIN withdrawals USING (run_id) WHERE {IN_BOOK} AND day = ?"
    return LiveDay(None, {}, withdrawn=bool(con.execute(query, [day]).fetchall()))
