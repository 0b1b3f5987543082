"""Settling one day of one case, live or replayed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.history import History
from domain.plan import Plan, no_bids
from flows.planning.fingerprints import digest, run_fingerprint
from flows.planning.history import fleet_at_gate
from flows.planning.plans import WorkResult, failure_reason
from flows.planning.readiness import needs_forecasts
from flows.planning.threads import one_thread
from flows.settle.outcome import Outcome, as_reported, read_outcome
from forecast.fleet.stays import fit_stays
from forecast.scores import score_forecasts
from optimize.registry import strategy_named
from optimize.settlement.simulation import actuals_grid, foresight_problem, settle
from optimize.strategies import make_plan
from warehouse.db.result_tables import LIVE
from warehouse.read.completeness import SESSIONS
from warehouse.results import reads
from warehouse.results.rows import Case, Rows, Run, plan_rows, settlement_rows

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection


SharedActuals = dict[tuple[str, pd.Timestamp, pd.Timestamp], Outcome]
"""Outcomes that have been read, by variant and span, for the other strategies of that variant."""


@dataclass(frozen=True)
class _Work:
    """All that one settlement reads from the warehouse."""

    run: Run
    fingerprint: str
    outcome: Outcome
    carry: pd.DataFrame | None
    record: pd.DataFrame | None
    history: History | None
    plan: Plan | None
    forecasts: pd.DataFrame | None
    keep_vehicles: bool


def settlement_work(
    con: "DuckDBPyConnection",
    case: Case,
    day: date,
    shared: SharedActuals | None = None,
    *,
    keep_vehicles: bool = False,
) -> Callable[[], WorkResult] | None:
    """Read what settling the day takes, as work for any process to do. None if its settlement is up to date."""
    settings, shared = case.settings.on(day), {} if shared is None else shared
    grid = settings.market.day_grid(day)
    needed = actuals_grid(case.strategy, settings, grid)
    key = (case.variant, needed.start, needed.end)
    if key not in shared:
        shared[key] = read_outcome(con, settings, day, needed)
    outcome = shared[key]
    run = reads.current_run(con, case, day) if needs_forecasts(case) else None
    if run and case.mode == LIVE:
        outcome = as_reported(con, run, outcome)
    carry = reads.read_carry(con, case, day)
    learns = needs_forecasts(case) and settings.fleet.learned
    record = reads.read_record(con, case, day) if learns else None
    # What is empty leaves no trace, so that days keep the fingerprints of earlier releases.
    known = {
        name: part for name, part in vars(outcome.actuals).items() if part is not None and (name != "awards" or part)
    }
    # The model of stays comes from the history at the gate, for which the run stands.
    inputs = digest(known, carry, *[record] * learns, *outcome.warnings)
    fingerprint = digest(run.run_id, inputs) if run else run_fingerprint(case, day, inputs)
    if (settled := reads.settled_state(con, case, day)) and settled.fingerprint == fingerprint:
        now_final = settled.awaited and outcome.abandoned.issuperset(settled.awaited)
        if not now_final and (settled.vehicles_kept or not keep_vehicles):
            return None
    work = _Work(
        run=run or Run(case, day, fingerprint),
        fingerprint=fingerprint,
        outcome=outcome,
        carry=carry,
        record=record,
        history=fleet_at_gate(con, settings, day) if learns else None,
        plan=reads.read_plan(con, run) if run else None,
        forecasts=reads.read_forecasts(con, run) if run else None,
        keep_vehicles=keep_vehicles,
    )
    return partial(_settle, work)


def _settle(work: _Work) -> WorkResult:
    """Settle a stored plan and score its forecasts, or plan and settle a reference strategy."""
    run, actuals, plan = work.run, work.outcome.actuals, work.plan
    strategy, settings = run.case.strategy, run.case.settings.on(run.day)
    grid = settings.market.day_grid(run.day)
    rows: Rows = []
    try:
        with one_thread():
            if plan is None:
                foresight = strategy_named(strategy).foresight
                problem = partial(foresight_problem, settings, grid, actuals, work.carry)
                plan = make_plan(strategy, problem()) if foresight else no_bids(grid)
                rows += plan_rows(run, plan)
            if work.history:
                stays = fit_stays(settings, work.history).forecast(PlugIns.of(actuals.sessions))
                actuals = replace(actuals, sessions=replace(actuals.sessions, stays=stays))
            settlement = settle(
                strategy, settings, grid, plan, actuals, work.carry, work.record, keep_vehicles=work.keep_vehicles
            )
            earlier = work.history.sessions if work.history else None
            scores = None if work.forecasts is None else score_forecasts(work.forecasts, actuals, settings, earlier)
    except Exception as error:  # One bad day must not stop the others; the caller reports it.
        return WorkResult(failures={run.case: failure_reason(error)})
    missing = (*settlement.missing, *[SESSIONS] * work.outcome.lacks_sessions)
    settlement = replace(settlement, missing=missing, warnings=(*work.outcome.warnings, *settlement.warnings))
    provisional = not work.outcome.abandoned.issuperset(missing)
    rows += settlement_rows(run.run_id, work.fingerprint, settlement, actuals, scores, provisional=provisional)
    return WorkResult(rows)
