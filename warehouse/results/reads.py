"""Reading results back: runs, plans, carries and settlements."""

import json
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from domain.guidance import Guidance
from domain.market.bids import BID_COLUMNS, bids_from_frame
from domain.plan import SCHEDULE_COLUMNS, Plan, SolverStatus
from domain.settings.stored import stored_settings
from domain.settlement import CARRY_COLUMNS, RECORD_COLUMNS, RECORD_DAYS
from domain.timegrid import DAY, TimeGrid
from warehouse.db.connection import read_frame
from warehouse.db.result_tables import FAILED, LIVE
from warehouse.db.result_views import BOOKED_RUNS, PRECEDENCE
from warehouse.results.guidance import from_signals
from warehouse.results.rows import Case, Run, as_recorded_now, recorded_settings

_OF_CASE = "strategy = $strategy AND mode = $mode AND variant = $variant AND day = $day"
_SETTLED_RUNS = f"settlement_versions s JOIN {BOOKED_RUNS} r USING (run_id)"
SERVICES_OF_SETTLEMENT = """coalesce((SELECT list(t ORDER BY service) FROM settlement_services t
    WHERE t.settlement_id = s.settlement_id), []) AS services"""


class SettledState(NamedTuple):
    fingerprint: str
    vehicles_kept: bool
    awaited: list[str]
    """What keeps it provisional."""


def current_run(con: DuckDBPyConnection, case: Case, day: date) -> Run | None:
    """The case's run that counts for the day, under the settings that it recorded."""
    return next(iter(_current_runs(con, _OF_CASE, _key(case, day))), None)


def live_runs(con: DuckDBPyConnection, first: date = date.min, last: date = date.max) -> list[Run]:
    """The live run that counts for each day and strategy, by day. Within a day, the likeliest to be sent is first."""
    return _current_runs(con, f"mode = '{LIVE}' AND day BETWEEN $first AND $last", {"first": first, "last": last})


def read_plan(con: DuckDBPyConnection, run: Run) -> Plan:
    """What dispatch and settlement need of a plan, exactly as it was stored."""

    def rows(table: str, columns: Sequence[str], order: str) -> pd.DataFrame:
        query = f"SELECT {', '.join(columns)} FROM {table} WHERE run_id = $run ORDER BY {order}"
        return read_frame(con, query, run=run.run_id)

    path = rows("run_plans", ["interval_start", "interval_end", "power_kw"], "interval_start")
    schedule = rows("run_schedules", SCHEDULE_COLUMNS, "position")
    [(status, expected_cost)] = con.execute(
        "SELECT status, expected_cost FROM runs WHERE run_id = ?", [run.run_id]
    ).fetchall()
    start, end = path["interval_start"].iloc[0], path["interval_end"].iloc[-1]
    return Plan(
        bids=bids_from_frame(
            rows("run_bids", BID_COLUMNS, "interval_start, product, service, price NULLS FIRST, volume_mw"),
            run.case.settings.market,
        ),
        grid=TimeGrid(start, end, (end - start) // pd.Timedelta(minutes=len(path))),
        power_kw=path["power_kw"].to_numpy(float, copy=True),
        expected_cost=expected_cost,
        status=SolverStatus(status),
        schedule=None if schedule.empty else schedule,
        guidance=read_guidance(con, run.run_id),
    )


def read_guidance(con: DuckDBPyConnection, run_id: str) -> Guidance:
    query = "SELECT signal, list(value ORDER BY interval_start) FROM run_signals WHERE run_id = ? GROUP BY signal"
    return from_signals({name: np.array(values, float) for name, values in con.execute(query, [run_id]).fetchall()})


def read_forecasts(con: DuckDBPyConnection, run: Run) -> pd.DataFrame:
    query = "SELECT * EXCLUDE outlook_id FROM outlook_forecasts WHERE outlook_id = $id ORDER BY series, interval_start"
    return read_frame(con, query, id=run.outlook_id)


def settled_state(con: DuckDBPyConnection, case: Case, day: date) -> SettledState | None:
    """Of the case's settlement that counts for the day."""
    query = f"""SELECT s.fingerprint, vehicles_kept IS TRUE, if(provisional, missing, []) FROM {_SETTLED_RUNS}
        WHERE {_OF_CASE} ORDER BY {PRECEDENCE}, settled_at DESC LIMIT 1"""
    return next((SettledState(*row) for row in con.execute(query, _key(case, day)).fetchall()), None)


def read_carry(con: DuckDBPyConnection, case: Case, day: date) -> pd.DataFrame | None:
    """The charge that the day before left to `day`, if that day was settled."""
    if not (chain := _settled_before(con, case, day, 1)):
        return None
    carry = f"SELECT {', '.join(CARRY_COLUMNS)} FROM settlement_carries WHERE settlement_id = $id ORDER BY position"
    return read_frame(con, carry, id=chain[0])


def read_record(con: DuckDBPyConnection, case: Case, day: date) -> pd.DataFrame | None:
    """`RECORD_COLUMNS` over the `RECORD_DAYS` before `day`, if any of them was settled."""
    if not (chain := _settled_before(con, case, day, RECORD_DAYS)):
        return None
    # Decimals add up alike in any order, which floats on several threads do not.
    sums = ", ".join(f"sum({name}::DECIMAL(18, 4))::DOUBLE AS {name}" for name in RECORD_COLUMNS[1:])
    query = f"""SELECT charger, {sums} FROM settlement_sessions
        WHERE plug_out >= $since AND settlement_id IN (SELECT unnest($chain)) GROUP BY charger ORDER BY charger"""
    return read_frame(con, query, chain=chain, since=case.settings.market.day_begins(day - RECORD_DAYS * DAY))


def _settled_before(con: DuckDBPyConnection, case: Case, day: date, days: int) -> list[str]:
    """The settlement that the case continues from, for each of so many days before `day` that has one.

    A replay continues only from the same settings. Live vehicles carry on whatever changed, the strategy included.
    """
    rows = con.execute(
        f"""SELECT day, settlement_id, settings FROM {_SETTLED_RUNS}
        WHERE mode = $mode AND (mode = '{LIVE}' OR strategy = $strategy AND variant = $variant)
            AND day >= $first AND day < $day
        ORDER BY day, strategy = $strategy DESC, {PRECEDENCE}, settled_at DESC""",
        _key(case, day) | {"first": day - days * DAY},
    ).fetchall()
    own = recorded_settings(case.settings)
    chain: dict[date, str] = {}
    for settled, settlement_id, settings in rows:
        if case.mode == LIVE or as_recorded_now(settings) == own:
            chain.setdefault(settled, settlement_id)
    return list(chain.values())


def read_settlements(con: DuckDBPyConnection, case: Case, days: Sequence[date]) -> pd.DataFrame:
    """The case's rows of `all_settlements`, with their run's `status`, `degraded`, `plan_warnings` and cost range.

    `services` lists each one's rows of `service_settlements`.
    """
    query = f"""SELECT s.* EXCLUDE (run_id, settlement_id), status, degraded, r.warnings AS plan_warnings,
            cost_p10, cost_p90, {SERVICES_OF_SETTLEMENT}
        FROM all_settlements s JOIN runs r USING (run_id)
        WHERE s.strategy = $strategy AND s.mode = $mode AND s.variant = $variant
            AND list_contains($days::DATE[], s.day) ORDER BY s.day"""
    return read_frame(con, query, strategy=case.strategy, mode=case.mode, variant=case.variant, days=list(days))


def has_sessions_from(con: DuckDBPyConnection, instant: pd.Timestamp) -> bool:
    """Whether the charging history reaches `instant`."""
    return _first_value(con, "SELECT 1 FROM sessions WHERE plug_out > $instant", {"instant": instant}) is not None


def _current_runs(con: DuckDBPyConnection, condition: str, parameters: dict[str, Any]) -> list[Run]:
    query = f"""SELECT strategy, settings, mode, variant, inputs, day, fingerprint, outlook_id, late, run_id
        FROM {BOOKED_RUNS} WHERE status <> '{FAILED}' AND {condition}
        QUALIFY row_number() OVER (PARTITION BY day, strategy ORDER BY {PRECEDENCE}) = 1 ORDER BY day, {PRECEDENCE}"""
    return [
        Run(Case(strategy, stored_settings(settings), mode, variant), day, mark, json.loads(inputs), *rest)
        for strategy, settings, mode, variant, inputs, day, mark, *rest in con.execute(query, parameters).fetchall()
    ]


def _key(case: Case, day: date) -> dict[str, Any]:
    return {"strategy": case.strategy, "mode": case.mode, "variant": case.variant, "day": day}


def _first_value(con: DuckDBPyConnection, query: str, parameters: dict[str, Any]) -> Any:
    rows = con.execute(f"{query} LIMIT 1", parameters).fetchall()
    return rows[0][0] if rows else None
