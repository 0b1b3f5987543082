"""What the report reads: one run in full, the settled days, and where the data came from."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.errors import FleetbidError
from domain.guidance import Guidance
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATIONS, ENERGY, plain
from domain.settings import Settings
from domain.settings.stored import stored_settings
from domain.timegrid import DAY, Floats, TimeGrid
from warehouse.db.connection import read_frame
from warehouse.db.loaded_tables import ALL_VERSIONS, IN_SCOPE, IS_MARKET_SERIES, newest_values
from warehouse.db.result_tables import BACKFILL, BASELINE, FAILED, LIVE, METERED
from warehouse.db.result_views import BOOKED_OUTLOOKS, BOOKED_RUNS, IN_BOOK, IS_LIVE_BID, LIVE_BIDS, SETTLED_RUNS
from warehouse.read.reported import read_meters
from warehouse.results.reads import SERVICES_OF_SETTLEMENT, read_guidance
from warehouse.results.sent import StoredBid, recent_bids, with_volumes

Record = dict[str, Any]
"""A row by its column names, with None for NULL."""

NEWEST_LOADS = 8
WEEKS_BACK = 4  # in which a metered weekday is looked for


@dataclass(frozen=True)
class BidDay:
    """A run and all that belongs to it. A replayed reference strategy has no forecasts, boundaries or costs."""

    run: Record
    settings: Settings
    """As the run recorded them, with the rules of its day."""
    bids: pd.DataFrame
    """As `with_volumes` gives them, and with the `series` of each one's price."""
    path: pd.DataFrame
    """The intended power through the look-ahead, beside the scenarios' mean boundaries and activation."""
    guidance: Guidance
    forecasts: pd.DataFrame
    fits: pd.DataFrame
    actual_prices: pd.DataFrame
    costs: pd.DataFrame
    settlement: Record | None
    """With its `services`."""
    others: list[Record]
    """The day's other live runs that stand, newest first, each with whether it is the one that `counts`."""
    withdrawn: bool
    last_bid: StoredBid | None
    """The newest that was sent for an earlier day, or else the newest."""
    weekday_load: tuple[date, Floats] | None
    """The latest same weekday that meter readings cover, and its kWh in each interval."""
    loads: pd.DataFrame
    """For a settled live day with readings: `metered_kwh`, `simulated_kwh` and `bought_kwh` in each interval."""

    @property
    def hypothetical(self) -> bool:
        if self.settlement:
            return bool(self.settlement["hypothetical"])
        replaced = any(other["counts"] for other in self.others)
        return self.run["mode"] != LIVE or self.run["late"] or self.withdrawn or replaced

    @property
    def rules(self) -> MarketRules:
        return self.settings.market

    @property
    def grid(self) -> TimeGrid:
        return self.rules.day_grid(self.run["day"])


@dataclass(frozen=True)
class SettledDays:
    settlements: pd.DataFrame
    """Rows of `all_settlements`, with `services` and their run's `degraded`, `plan_warnings`, `settings` and range."""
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
    query = f"""SELECT run_id FROM runs LEFT JOIN (SELECT run_id, sent FROM {BOOKED_RUNS}) USING (run_id)
        WHERE {IN_BOOK} AND coalesce(day = $day::DATE, mode = '{LIVE}')
            AND coalesce(strategy = $strategy::VARCHAR, true)
            AND status <> '{FAILED}' AND variant = '' AND mode <> '{BASELINE}'
        ORDER BY day DESC, mode = '{LIVE}' DESC, sent DESC NULLS LAST,
            (mode <> '{LIVE}' AND strategy = $preferred) DESC, outlook_id IS NULL, created_at DESC
        LIMIT 1"""
    found = _records(con, query, day=day, strategy=strategy, preferred=preferred)
    return found[0]["run_id"] if found else None


def planned_spans(con: DuckDBPyConnection) -> list[Record]:
    """Each strategy's first and last day with a plan."""
    return _records(con, "SELECT strategy, min(day) AS first, max(day) AS last FROM current_runs GROUP BY 1 ORDER BY 1")


def newest_failure(con: DuckDBPyConnection, day: date | None) -> Record | None:
    """The newest live run, for `day` or for any, if it failed."""
    query = f"""SELECT day, strategy, status, warnings FROM {BOOKED_RUNS}
        WHERE mode = '{LIVE}' AND coalesce(day = $day::DATE, true) ORDER BY created_at DESC LIMIT 1"""
    return next((run for run in _records(con, query, day=day) if run["status"] == FAILED), None)


def read_bid_day(con: DuckDBPyConnection, run_id: str) -> BidDay:
    if not (found := _records(con, "FROM runs WHERE run_id = $run", run=run_id)):
        raise FleetbidError("The run is not in the warehouse.")
    [run] = found
    settings = stored_settings(run["settings"]).on(run["day"])
    grid, outlook = settings.market.day_grid(run["day"]), run["outlook_id"]
    query = "FROM run_bids WHERE run_id = $run ORDER BY interval_start, product, service, price NULLS FIRST"
    bids = with_volumes(read_frame(con, query, run=run_id))
    bids["series"] = [settings.market.series_of(*each) for each in zip(bids["service"], bids["product"], strict=True)]
    calls = [name for name in con.sql("FROM outlook_scenarios").columns if plain(name) in ACTIVATIONS]
    means = ("power_kw", "discharge_kw", "upper_kwh", "lower_kwh", *calls)
    path = f"""SELECT interval_start, interval_end, p.power_kw AS planned_kw,
            {", ".join(f"sum(probability * s.{name}) AS {name}" for name in means)}
        FROM run_plans p LEFT JOIN (FROM outlook_scenarios WHERE outlook_id = $outlook) s
        USING (interval_start, interval_end) WHERE run_id = $run GROUP BY ALL ORDER BY 1"""
    forecasts = "FROM outlook_forecasts WHERE outlook_id = $outlook ORDER BY series, interval_start"
    prices = newest_values(f"{IS_MARKET_SERIES} AND interval_end > $start AND interval_start < $end", ALL_VERSIONS)
    settled = f"SELECT *, {SERVICES_OF_SETTLEMENT} FROM {SETTLED_RUNS} s WHERE run_id = $run ORDER BY settled_at DESC"
    settlement = next(iter(_records(con, settled, run=run_id)), None)
    others = f"""SELECT strategy, created_at, expected_cost, run_id IN (SELECT run_id FROM {LIVE_BIDS}) AS counts
        FROM {BOOKED_RUNS} WHERE {IS_LIVE_BID} AND day = $day AND run_id <> $run ORDER BY created_at DESC"""
    is_live = run["mode"] == LIVE
    return BidDay(
        run=run,
        settings=settings,
        bids=bids,
        path=read_frame(con, path, run=run_id, outlook=outlook),
        guidance=read_guidance(con, run_id),
        forecasts=read_frame(con, forecasts, outlook=outlook),
        fits=read_frame(con, "FROM outlook_fits WHERE outlook_id = $outlook AND hour IS NULL", outlook=outlook),
        actual_prices=read_frame(con, prices, start=grid.start, end=grid.end),
        costs=read_frame(con, "FROM run_costs WHERE run_id = $run ORDER BY cost", run=run_id),
        settlement=settlement,
        others=_records(con, others, run=run_id, day=run["day"]),
        withdrawn=bool(_records(con, "FROM withdrawals WHERE run_id = $run", run=run_id)),
        last_bid=None,
        weekday_load=None,
        loads=_loads(con, settlement, grid) if settlement and is_live else pd.DataFrame(),
    )


def with_other_days(con: DuckDBPyConnection, found: BidDay) -> BidDay:
    """With what a live bid is compared to. It is a step of its own, since a dry run's preview hides other runs."""
    day, rules = found.run["day"], found.rules
    if found.run["mode"] != LIVE:
        return found
    earlier = [bid for bid in recent_bids(con, day) if bid.day < day]
    weekdays = (day - 7 * weeks * DAY for weeks in range(1, WEEKS_BACK + 1))
    readings = ((each, read_meters(con, rules.day_grid(each))) for each in weekdays)
    return replace(
        found,
        last_bid=max(earlier, key=lambda bid: (bid.sent, bid.day), default=None),
        weekday_load=next(((each, meters.kwh) for each, meters in readings if meters and meters.complete), None),
    )


def _loads(con: DuckDBPyConnection, settlement: Record, grid: TimeGrid) -> pd.DataFrame:
    """The readings that were billed, or else those that cover a part of the day."""
    query = """SELECT metered_kwh, coalesce(simulated_kwh, metered_kwh) AS simulated_kwh, bought_kwh
        FROM settlement_details WHERE settlement_id = $id ORDER BY interval_start"""
    loads = read_frame(con, query, id=settlement["settlement_id"])
    if settlement["meter_source"] == METERED:
        return loads
    meters = read_meters(con, grid)
    return loads.assign(metered_kwh=meters.kwh) if meters else pd.DataFrame()


def read_fits(con: DuckDBPyConnection, days: list[date]) -> pd.DataFrame:
    """What `fleetbid forecast` last fitted for these days outside a sweep, without the values for single hours."""
    query = f"""WITH newest AS (
            SELECT day, arg_max(outlook_id, created_at) AS outlook_id
            FROM {BOOKED_OUTLOOKS} WHERE variant = '' AND day IN $days::DATE[] GROUP BY day)
        FROM newest JOIN outlook_fits USING (outlook_id) WHERE hour IS NULL"""
    return read_frame(con, query, days=days)


def read_settled_days(con: DuckDBPyConnection, first: date | None, last: date | None) -> SettledDays:
    """Backfilled and live days. Of `arrival` as asked for and as a baseline, each day keeps the newer."""
    span = {"first": first or date.min, "last": last or date.max}
    settled = f"""SELECT s.* REPLACE (replace(s.mode, '{BASELINE}', '{BACKFILL}') AS mode),
            degraded, r.warnings AS plan_warnings, settings, currency, created_at, cost_p10, cost_p90,
            {SERVICES_OF_SETTLEMENT}
        FROM all_settlements s JOIN runs r USING (run_id) WHERE s.day BETWEEN $first AND $last
        QUALIFY row_number() OVER (
                PARTITION BY s.day, s.strategy, s.variant, s.mode = '{LIVE}' ORDER BY created_at DESC) = 1
        ORDER BY s.day, s.strategy, s.variant"""
    scores = """SELECT c.* FROM settlement_scores c JOIN all_settlements USING (settlement_id)
        WHERE day BETWEEN $first AND $last"""
    failures = f"""SELECT day, strategy, variant, arg_max(warnings, created_at) AS warnings
        FROM {BOOKED_RUNS} ANTI JOIN all_settlements USING (day, strategy, mode, variant)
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
