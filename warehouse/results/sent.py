"""Which of a live day's bids went to the market, and what the market reported of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.market.clearing import ReportedAward
from domain.market.rules import MarketRules
from domain.market.series import ENERGY, of_service
from domain.settings import Settings
from domain.timegrid import DAY, HOUR
from warehouse.db.connection import follow_settings, read_frame
from warehouse.db.loaded_tables import OF_MARKET
from warehouse.db.result_views import IN_BOOK, IS_LIVE_BID, LIVE_BIDS, WITHDRAWN
from warehouse.read.reported import read_awards
from warehouse.results.reads import live_runs
from warehouse.results.rows import Run

RECENT_DAYS = 28


@dataclass(frozen=True)
class LiveDay:
    run: Run | None
    """The bid that counts. None if there is none, or it was withdrawn."""
    awards: Mapping[str, ReportedAward]
    """For `clear`: on the day's dispatch grid under the run's rules, for the products that those sell."""
    withdrawn: bool = False
    unsold: tuple[str, ...] = ()
    """The other products that have a reported award."""

    @property
    def awarded(self) -> bool:
        """Awards of zero alone do not show that any bid reached the market."""
        return any(award.volume_kw.any() for award in self.awards.values())


@dataclass(frozen=True)
class StoredBid:
    """A live run that counts for its day."""

    run_id: str
    day: date
    strategy: str
    created_at: pd.Timestamp
    sent: bool
    """It met its gate, or was awarded all the same."""
    expected_cost: float
    bids: pd.DataFrame
    """As `with_volumes` gives them."""
    files: list[str]


def read_live_day(con: DuckDBPyConnection, settings: Settings, day: date, strategy: str | None = None) -> LiveDay:
    """The newest bid that was sent, else the newest. A `strategy` that bid the day goes before others as timely."""
    follow_settings(con, settings)
    runs = live_runs(con, day, day)
    if not runs:
        query = f"SELECT 1 FROM runs WHERE {IN_BOOK} AND {WITHDRAWN} AND day = ?"
        return LiveDay(None, {}, withdrawn=bool(con.execute(query, [day]).fetchall()))
    run = next((run for run in runs if run.case.strategy == strategy and run.late <= runs[0].late), runs[0])
    rules = run.case.settings.market.on(day)
    awards, sold = read_awards(con, rules, rules.day_grid(day)), {ENERGY, *rules.products}
    unsold = tuple(name for name, award in awards.items() if name not in sold and award.volume_kw.any())
    return LiveDay(run, {name: award for name, award in awards.items() if name in sold}, unsold=unsold)


def recent_bids(con: DuckDBPyConnection, day: date) -> list[StoredBid]:
    """The bid that counts for `day` and for each of the `RECENT_DAYS` before it that has one, oldest first."""
    runs = con.execute(
        f"""SELECT run_id, day, strategy, created_at, sent, expected_cost,
            coalesce((SELECT list(file ORDER BY rowid) FROM run_files f WHERE f.run_id = r.run_id), [])
        FROM {LIVE_BIDS} r WHERE day BETWEEN ? AND ? ORDER BY day""",
        [day - RECENT_DAYS * DAY, day],
    ).fetchall()
    query = "FROM run_bids WHERE run_id IN (SELECT unnest($runs::VARCHAR[]))"
    bids = with_volumes(read_frame(con, query, runs=[run_id for run_id, *_ in runs]))
    return [
        StoredBid(run_id, of, strategy, pd.Timestamp(made), sent, cost, bids[bids["run_id"] == run_id], files)
        for run_id, of, strategy, made, sent, cost, files in runs
    ]


def with_volumes(bids: pd.DataFrame) -> pd.DataFrame:
    """Rows of `run_bids` with what each has `offered` and is `expected` to clear, in MW times hours.

    `name` is the product with its service, so that it means the same whichever service was the default.
    """
    offered = bids["volume_mw"] * ((bids["interval_end"] - bids["interval_start"]) / HOUR)
    names = [of_service(*each) for each in zip(bids["product"], bids["service"], strict=True)]
    return bids.assign(name=names, offered=offered, expected=offered * bids["acceptance"].fillna(1))


def days_awarded_without_bid(con: DuckDBPyConnection, rules: MarketRules) -> list[date]:
    query = f"SELECT DISTINCT interval_start FROM award_versions WHERE {OF_MARKET} AND awarded_mw <> 0"
    awarded = set(rules.delivery_days(read_frame(con, query)["interval_start"]).date)
    return sorted(awarded - {day for (day,) in con.execute(f"SELECT day FROM {LIVE_BIDS}").fetchall()})


def standing_runs(con: DuckDBPyConnection, day: date) -> list[str]:
    """Every live bid for the day that has not been withdrawn, replaced ones too."""
    query = f"SELECT run_id FROM runs WHERE {IN_BOOK} AND {IS_LIVE_BID} AND NOT {WITHDRAWN} AND day = ?"
    return [run_id for (run_id,) in con.execute(query, [day]).fetchall()]


def last_writers(con: DuckDBPyConnection, day: date) -> dict[str, bool]:
    """Each file that a live run wrote, and whether the last to write it was a bid for this day in this market."""
    query = f"""SELECT file, arg_max(day = ? AND {IN_BOOK}, created_at)
        FROM run_files JOIN runs USING (run_id) GROUP BY file ORDER BY file"""
    return dict(con.execute(query, [day]).fetchall())


def has_unrecorded_files(con: DuckDBPyConnection, day: date) -> bool:
    """Whether a release that kept no record of its files bid for the day."""
    query = f"FROM runs ANTI JOIN run_files USING (run_id) WHERE {IN_BOOK} AND {IS_LIVE_BID} AND day = ?"
    return bool(con.execute(query, [day]).fetchall())
