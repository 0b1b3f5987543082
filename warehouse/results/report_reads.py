"""What the report reads: one run in full, the settled days, and where the data came from."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.errors import FleetbidError
from domain.guidance import Guidance
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATIONS, ENERGY
from domain.settings import Settings
from domain.settings.stored import stored_settings
from domain.timegrid import TimeGrid
from warehouse.db.connection import read_frame
from warehouse.db.loaded_tables import IN_SCOPE, IS_MARKET_SERIES, newest_values
from warehouse.db.result_tables import BACKFILL, BASELINE, FAILED, LIVE
from warehouse.results.reads import read_guidance

Record = dict[str, Any]
"""A row by its column names, with None for NULL."""

NEWEST_LOADS = 8


@dataclass(frozen=True)
class BidDay:
    """A run and all that belongs to it. A replayed reference strategy has no forecasts, boundaries or costs."""

    run: Record
    settings: Settings
    """As the run recorded them, with the rules of its day."""
    bids: pd.DataFrame
    path: pd.DataFrame
    """The intended power through the look-ahead, beside the scenarios' mean boundaries and activation."""
    guidance: Guidance
    forecasts: pd.DataFrame
    fits: pd.DataFrame
    actual_prices: pd.DataFrame
    costs: pd.DataFrame
    settlement: Record | None
    others: list[Record]
    """The day's other live runs, newest first, each with whether it `counts` in the views."""

    @property
    def rules(self) -> MarketRules:
        return self.settings.market

    @property
    def grid(self) -> TimeGrid:
        return self.rules.day_grid(self.run["day"])


@dataclass(frozen=True)
class SettledDays:
    settlements: pd.DataFrame
    """Rows of `all_settlements` in one currency, with their run's `degraded`, `plan_warnings`, `settings` and range."""
    scores: pd.DataFrame
    failures: list[Record]
    """Days that a backfill tried and never settled."""


@dataclass(frozen=True)
class Sources:
    generated: bool
    """Some of the data is the demo's."""
    price_layouts: list[str]
    """The layouts that day-ahead prices were read from."""
    series: list[str]
    loads: list[Record]
    """The newest ones."""


def newest_run_id(con: DuckDBPyConnection, day: date | None, strategy: str | None, preferred: str) -> str | None:
    """A run for `day`, or for the newest day bid live: the likeliest to have been sent, else a replay."""
    query = f"""SELECT run_id FROM runs
        WHERE coalesce(day = $day::DATE, mode = '{LIVE}') AND coalesce(strategy = $strategy::VARCHAR, true)
            AND status <> '{FAILED}' AND variant = '' AND mode <> '{BASELINE}'
        ORDER BY day DESC, mode = '{LIVE}' DESC, late,
            (mode <> '{LIVE}' AND strategy = $preferred) DESC, outlook_id IS NULL, created_at DESC
        LIMIT 1"""
    found = _records(con, query, day=day, strategy=strategy, preferred=preferred)
    return found[0]["run_id"] if found else None


def planned_spans(con: DuckDBPyConnection) -> list[Record]:
    """Each strategy's first and last day with a plan."""
    return _records(con, "SELECT strategy, min(day) AS first, max(day) AS last FROM current_runs GROUP BY 1 ORDER BY 1")


def newest_failure(con: DuckDBPyConnection, day: date | None) -> Record | None:
    """The newest live run, for `day` or for any, if it failed."""
    query = f"""SELECT day, strategy, status, warnings FROM runs
        WHERE mode = '{LIVE}' AND coalesce(day = $day::DATE, true) ORDER BY created_at DESC LIMIT 1"""
    return next((run for run in _records(con, query, day=day) if run["status"] == FAILED), None)


def read_bid_day(con: DuckDBPyConnection, run_id: str) -> BidDay:
    if not (found := _records(con, "FROM runs WHERE run_id = $run", run=run_id)):
        raise FleetbidError("The run is not in the warehouse.")
    [run] = found
    settings = stored_settings(run["settings"]).on(run["day"])
    grid, outlook = settings.market.day_grid(run["day"]), run["outlook_id"]
    bids = "FROM run_bids WHERE run_id = $run ORDER BY interval_start, product, price NULLS FIRST"
    means = ("power_kw", "discharge_kw", "upper_kwh", "lower_kwh", *ACTIVATIONS)
    path = f"""SELECT interval_start, interval_end, p.power_kw AS planned_kw,
            {", ".join(f"sum(probability * s.{name}) AS {name}" for name in means)}
        FROM run_plans p LEFT JOIN (FROM outlook_scenarios WHERE outlook_id = $outlook) s
        USING (interval_start, interval_end) WHERE run_id = $run GROUP BY ALL ORDER BY 1"""
    forecasts = "FROM outlook_forecasts WHERE outlook_id = $outlook ORDER BY series, interval_start"
    prices = newest_values(f"{IS_MARKET_SERIES} AND interval_end > $start AND interval_start < $end")
    settled = "FROM settlement_versions WHERE run_id = $run ORDER BY settled_at DESC LIMIT 1"
    others = f"""SELECT strategy, created_at, expected_cost, run_id IN (SELECT run_id FROM current_runs) AS counts
        FROM runs WHERE mode = '{LIVE}' AND status <> '{FAILED}' AND day = $day AND run_id <> $run
        ORDER BY created_at DESC"""
    return BidDay(
        run=run,
        settings=settings,
        bids=read_frame(con, bids, run=run_id),
        path=read_frame(con, path, run=run_id, outlook=outlook),
        guidance=read_guidance(con, run_id),
        forecasts=read_frame(con, forecasts, outlook=outlook),
        fits=read_frame(con, "FROM outlook_fits WHERE outlook_id = $outlook AND hour IS NULL", outlook=outlook),
        actual_prices=read_frame(con, prices, start=grid.start, end=grid.end),
        costs=read_frame(con, "FROM run_costs WHERE run_id = $run ORDER BY cost", run=run_id),
        settlement=next(iter(_records(con, settled, run=run_id)), None),
        others=_records(con, others, run=run_id, day=run["day"]),
    )


def read_fits(con: DuckDBPyConnection, days: list[date]) -> pd.DataFrame:
    """What `fleetbid forecast` last fitted for these days outside a sweep, without the values for single hours."""
    query = """WITH newest AS (
            SELECT day, arg_max(outlook_id, created_at) AS outlook_id
            FROM outlooks WHERE variant = '' AND day IN $days::DATE[] GROUP BY day)
        FROM newest JOIN outlook_fits USING (outlook_id) WHERE hour IS NULL"""
    return read_frame(con, query, days=days)


def read_settled_days(con: DuckDBPyConnection, first: date | None, last: date | None) -> SettledDays:
    """Backfilled and live days. Of `arrival` as asked for and as a baseline, each day keeps the newer."""
    span = {"first": first or date.min, "last": last or date.max}
    settled = f"""SELECT s.* REPLACE (replace(s.mode, '{BASELINE}', '{BACKFILL}') AS mode),
            degraded, r.warnings AS plan_warnings, settings, currency, created_at, cost_p10, cost_p90
        FROM all_settlements s JOIN runs r USING (run_id) WHERE s.day BETWEEN $first AND $last
        QUALIFY currency = arg_max(currency, created_at) OVER ()
            AND row_number() OVER (
                PARTITION BY s.day, s.strategy, s.variant, s.mode = '{LIVE}' ORDER BY created_at DESC) = 1
        ORDER BY s.day, s.strategy, s.variant"""
    scores = """SELECT c.* FROM settlement_scores c JOIN all_settlements USING (settlement_id)
        WHERE day BETWEEN $first AND $last"""
    failures = f"""SELECT day, strategy, variant, arg_max(warnings, created_at) AS warnings
        FROM runs ANTI JOIN all_settlements USING (day, strategy, mode, variant)
        WHERE mode = '{BACKFILL}' AND status = '{FAILED}' AND day BETWEEN $first AND $last GROUP BY ALL ORDER BY ALL"""
    return SettledDays(
        read_frame(con, settled, **span), read_frame(con, scores, **span), _records(con, failures, **span)
    )


def read_sources(con: DuckDBPyConnection) -> Sources:
    def column(query: str) -> list[Any]:
        return [value for (value,) in con.execute(query).fetchall()]

    demo_files = "('generated-prices.parquet', 'generated-sessions.parquet')"
    price_loads = f"SELECT load_id FROM series_versions WHERE series = '{ENERGY}' AND {IN_SCOPE}"
    loads = "FROM loads WHERE stored + rejected > 0 ORDER BY load_id DESC"
    return Sources(
        generated=bool(column(f"SELECT 1 FROM loads WHERE parse_filename(file) IN {demo_files}")),
        price_layouts=column(f"SELECT DISTINCT layout FROM loads WHERE load_id IN ({price_loads})"),
        series=column(f"SELECT DISTINCT series FROM series_versions WHERE {IN_SCOPE}"),
        loads=_records(con, f"{loads} LIMIT {NEWEST_LOADS}"),
    )


def _records(con: DuckDBPyConnection, query: str, **parameters: Any) -> list[Record]:
    return con.sql(query, params=parameters).to_arrow_table().to_pylist()
