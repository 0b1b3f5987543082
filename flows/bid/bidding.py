"""One day's live bid, from the warehouse to the bid file and the run's record."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import numpy as np

from domain.errors import FleetbidError
from domain.history import History
from domain.market.bids import bids_frame
from domain.market.rules import MarketRules
from domain.market.series import ENERGY
from domain.plan import Plan, SolverStatus
from domain.scenarios import GivenScenarios
from domain.settings import Settings
from flows.bid import REPORT_FILE
from flows.bid.files import SCHEDULE_FILE, write_bid_files
from flows.bid.files import default_out as default_out
from flows.bid.given import given_notes
from flows.bid.review import replacement_lines, volume_warnings
from flows.planning import plans as planning
from flows.planning.forecasting import DayForecast
from flows.planning.history import history_at_gate
from flows.planning.readiness import missing_history
from flows.planning.stages import RunStage, Stage, directly
from optimize.registry import ARRIVAL, FALLBACK, require_method, strategy_named
from optimize.strategies import require_support
from warehouse.fetch.clock import Clock
from warehouse.results.outbox import post
from warehouse.results.rows import Case, Rows, Run, failure_rows, file_rows
from warehouse.results.sent import StoredBid, recent_bids, with_volumes
from warehouse.results.temporary_copy import read_regardless
from warehouse.send.bid_formats import NativeFiles, require_formats, write_native_files


@dataclass(frozen=True)
class LiveBid:
    run: Run
    plan: Plan
    file: Path
    in_outbox: bool
    """The run's record waits for another program to close the warehouse."""
    notes: tuple[str, ...]
    """Remarks that, unlike the plan's warnings, do not degrade the run."""
    changes: tuple[str, ...] = ()
    """If the day was bid before: whether this bid replaces that one, and the difference."""
    native_files: tuple[Path, ...] = ()
    report_warnings: tuple[str, ...] = ()
    """Why there is no report, if one was attempted."""
    unstored: Rows = field(default_factory=list)
    """The record of a dry run, which only its report reads."""

    @property
    def degraded(self) -> bool:
        return self.plan.status.degraded or bool(self.plan.warnings)


def require_live_support(settings: Settings, day: date) -> None:
    """Raise unless `bid.strategy` can bid for the day at its gate."""
    name = settings.bid.strategy
    if strategy_named(name).foresight:
        raise FleetbidError(f"{name} needs the day's actuals, so it can only be run by `fleetbid backfill`.")
    require_support(name, settings.on(day))
    require_method(settings.dispatch.method)
    require_formats(settings, day)


def sufficient_history(folder: Path, settings: Settings, day: date) -> History:
    """What was known at the day's gate. If that is too little, a failed run is recorded and the error raised."""
    try:
        history = _history(folder, settings, day)
        if lack := missing_history(settings, day, history):
            raise lack
    except Exception as error:
        _record_failure(folder, Run(Case(settings.bid.strategy, settings), day), error)
        raise
    return history


def run_bid(
    folder: Path,
    settings: Settings,
    day: date,
    out: Path,
    run_stage: RunStage = directly,
    *,
    history: History | None = None,
    clock: Clock | None = None,
    warnings: Sequence[str] = (),
    given: GivenScenarios | None = None,
) -> LiveBid:
    """Bid for `day` as of its gate. The file is written before the record, which may have to wait.

    `history` is read unless it is passed. `warnings` are added to the run's own. `given` are the user's scenarios.
    """
    run = Run(Case(settings.bid.strategy, settings), day, scenarios_file=given.file if given else None)
    try:
        made = _written_bid(folder, run, out, run_stage, history, clock or Clock(), warnings, given, dry_run=False)
    except Exception as error:
        _record_failure(folder, run, error)
        raise
    rows, made = made.unstored, replace(made, unstored=[])
    try:
        return replace(made, in_outbox=not run_stage(Stage.STORE, lambda: post(folder, settings, rows)))
    except (FleetbidError, OSError) as error:
        warnings = (*made.plan.warnings, f"The bids are written, but the run was not stored: {error}")
        return replace(made, plan=replace(made.plan, warnings=warnings))


def try_bid(
    folder: Path,
    settings: Settings,
    day: date,
    out: Path,
    run_stage: RunStage = directly,
    clock: Clock | None = None,
    given: GivenScenarios | None = None,
) -> LiveBid:
    """A dry run: the bid file that `run_bid` would write. Nothing is stored, not even a failure."""
    run = Run(Case(settings.bid.strategy, settings), day)
    return _written_bid(folder, run, out, run_stage, None, clock or Clock(), (), given, dry_run=True)


def _written_bid(
    folder: Path,
    run: Run,
    out: Path,
    run_stage: RunStage,
    history: History | None,
    clock: Clock,
    warnings: Sequence[str],
    given: GivenScenarios | None,
    *,
    dry_run: bool,
) -> LiveBid:
    """The bid with its files written, and its record `unstored`."""
    settings, day = run.case.settings, run.day
    require_live_support(settings, day)
    known = run_stage(Stage.READ, lambda: history or _history(folder, settings, day))
    [run] = planning.new_runs([run.case], day, known, given)
    forecasts = planning.forecast(run, known, run_stage, given)
    plan = run_stage(Stage.OPTIMISE, lambda: planning.optimise(run, forecasts))

    def write() -> tuple[Path, NativeFiles]:
        file = write_bid_files(plan, settings.on(day), out)
        return file, write_native_files(folder, settings, day, plan.bids, out, clock.now(), dry_run=dry_run)

    file, native = run_stage(Stage.WRITE, write)
    rules, late = settings.market.on(day), clock.now() > settings.market.gate_of(day)
    run = replace(run, late=late, notes=(*_notes(settings, forecasts, plan, given), *native.notes))
    chances = planning.acceptance(plan, forecasts.problem.sample, rules)
    bids = with_volumes(bids_frame(plan.bids, rules).assign(acceptance=chances))
    recent, unchecked = _recent_bids(folder, settings, day)
    doubts = unchecked or volume_warnings(rules, day, bids, recent, known)
    plan = replace(plan, warnings=(*[_lateness(rules, day)] * late, *warnings, *plan.warnings, *doubts))
    changes = []
    if recent and recent[-1].day == day:
        changes = replacement_lines(run, bids, plan.expected_cost, recent[-1], dry_run=dry_run)
        changes += _left_behind(folder, recent[-1], out) * (not dry_run)
    files = [file, *native.files, *[out / SCHEDULE_FILE] * (plan.schedule is not None), out / REPORT_FILE]
    recorded = replace(run, notes=(*changes, *run.notes))
    rows = planning.rows_of(forecasts, [(recorded, plan)]) + file_rows(run, folder, files)
    return LiveBid(run, plan, file, False, run.notes, tuple(changes), native.files, unstored=rows)


def _recent_bids(folder: Path, settings: Settings, day: date) -> tuple[list[StoredBid], list[str]]:
    """Or a warning, since the files are written by now and their record must follow."""
    try:
        with read_regardless(folder, settings) as con:
            return recent_bids(con, day), []
    except (FleetbidError, OSError) as error:
        return [], [f"The bids could not be compared with earlier ones: {error}"]


def _left_behind(folder: Path, earlier: StoredBid, out: Path) -> list[str]:
    files = [(folder / file).resolve() for file in earlier.files[:1]]
    return [
        f"The earlier bid's files are still in {file.parent}."
        for file in files
        if file.exists() and file.parent != out.resolve()
    ]


def _lateness(rules: MarketRules, day: date) -> str:
    closed = f"{rules.gate_of(day).tz_convert(rules.timezone):%Y-%m-%d %H:%M %Z}"
    return (
        f"These bids are late: the gate closed at {closed}. They use only what was known then. "
        "Their money is hypothetical, unless the market reports awards."
    )


def _record_failure(folder: Path, run: Run, error: Exception) -> None:
    with suppress(FleetbidError, OSError):  # The first failure is the one to report.
        post(folder, run.case.settings, failure_rows(run, planning.failure_reason(error)))


def _notes(settings: Settings, forecasts: DayForecast, plan: Plan, given: GivenScenarios | None) -> tuple[str, ...]:
    """Those of the forecasts, and why a plan that could sell reserve offers none. Missing prices are a warning."""
    problem = forecasts.problem
    notes = (*(given_notes(given, problem.rules, settings.bid.strategy) if given else ()), *forecasts.notes)
    rules = problem.rules
    if settings.bid.strategy in (FALLBACK, ARRIVAL) or plan.status is SolverStatus.FALLBACK:
        return notes
    priced = {rules.service_of(product) for product in rules.products if product in problem.scenarios.series}
    unsold = sorted(priced - {rules.service_of(bid.product) for bid in plan.bids if bid.product != ENERGY})
    return (*notes, *(_why_unsold(rules, service) for service in unsold))


def _why_unsold(rules: MarketRules, service: str) -> str:
    what, table = (service, f"services.{service}") if rules.services else ("reserve", "market")
    smallest = np.format_float_positional(rules.service(service).min_bid_mw, trim="-")
    return (
        f"No {what} is offered: the plan found no block in which the fleet can hold the smallest bid, "
        f"{smallest} MW, at a profit. That is {table}.min_bid_mw; volumes go in {table}.bid_step_mw."
    )


def _history(folder: Path, settings: Settings, day: date) -> History:
    with read_regardless(folder, settings) as con:
        return history_at_gate(con, settings, day)
