"""One day's live bid, from the warehouse to the bid file and the run's record."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from domain.errors import FleetbidError
from domain.history import History
from domain.plan import Plan, SolverStatus
from domain.scenarios import GivenScenarios
from domain.settings import Settings
from flows.bid.files import write_bid_files
from flows.bid.given import given_notes
from flows.planning import plans as planning
from flows.planning.forecasting import DayForecast
from flows.planning.history import history_at_gate
from flows.planning.readiness import missing_history
from flows.planning.stages import RunStage, Stage, directly
from optimize.registry import ARRIVAL, FALLBACK, require_method, strategy_named
from optimize.strategies import require_support
from warehouse.fetch.clock import Clock
from warehouse.results.outbox import post
from warehouse.results.rows import Case, Rows, Run, failure_rows
from warehouse.results.temporary_copy import read_regardless


@dataclass(frozen=True)
class LiveBid:
    run: Run
    plan: Plan
    file: Path
    in_outbox: bool
    """The run's record waits for another program to close the warehouse."""
    notes: tuple[str, ...]
    """Remarks that, unlike the plan's warnings, do not degrade the run."""
    report_warnings: tuple[str, ...] = ()
    """Why there is no report, if one was attempted."""
    unstored: Rows = field(default_factory=list)
    """The record of a dry run, which only its report reads."""

    @property
    def degraded(self) -> bool:
        return self.plan.status.degraded or bool(self.plan.warnings)


def default_out(folder: Path, day: date) -> Path:
    return folder / "out" / day.isoformat()


def require_live_support(settings: Settings, day: date) -> None:
    """Raise unless `bid.strategy` can bid for the day at its gate."""
    name = settings.bid.strategy
    if strategy_named(name).foresight:
        raise FleetbidError(f"{name} needs the day's actuals, so it can only be run by `fleetbid backfill`.")
    require_support(name, settings.on(day))
    require_method(settings.dispatch.method)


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
        require_live_support(settings, day)
        known = run_stage(Stage.READ, lambda: history or _history(folder, settings, day))
        [run] = planning.new_runs([run.case], day, known, given)
        forecasts = planning.forecast(run, known, run_stage, given)
        plan = run_stage(Stage.OPTIMISE, lambda: planning.optimise(run, forecasts))
        file = run_stage(Stage.WRITE, lambda: write_bid_files(plan, settings.on(day), out))
    except Exception as error:
        _record_failure(folder, run, error)
        raise
    run, plan = _with_warnings(run, plan, warnings, clock)
    in_outbox = False
    try:
        rows = planning.rows_of(forecasts, [(run, plan)])
        in_outbox = not run_stage(Stage.STORE, lambda: post(folder, settings, rows))
    except (FleetbidError, OSError) as error:
        plan = replace(plan, warnings=(*plan.warnings, f"The bids are written, but the run was not stored: {error}"))
    return LiveBid(run, plan, file, in_outbox, _notes(settings, forecasts, plan, given))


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
    require_live_support(settings, day)
    known = run_stage(Stage.READ, lambda: _history(folder, settings, day))
    [run] = planning.new_runs([Case(settings.bid.strategy, settings)], day, known, given)
    forecasts = planning.forecast(run, known, run_stage, given)
    plan = run_stage(Stage.OPTIMISE, lambda: planning.optimise(run, forecasts))
    file = run_stage(Stage.WRITE, lambda: write_bid_files(plan, settings.on(day), out))
    run, plan = _with_warnings(run, plan, (), clock)
    rows = planning.rows_of(forecasts, [(run, plan)])
    return LiveBid(run, plan, file, False, _notes(settings, forecasts, plan, given), unstored=rows)


def _with_warnings(run: Run, plan: Plan, warnings: Sequence[str], clock: Clock | None) -> tuple[Run, Plan]:
    """Marked as late if the gate has closed by now."""
    settings, day = run.case.settings, run.day
    gate = settings.market.gate_of(day)
    if (clock or Clock()).now() > gate:
        closed = f"{gate.tz_convert(settings.market.timezone):%Y-%m-%d %H:%M %Z}"
        warnings = [f"These bids are late: the gate closed at {closed}. They use only what was known then.", *warnings]
        run = replace(run, late=True)
    return run, replace(plan, warnings=(*warnings, *plan.warnings))


def _record_failure(folder: Path, run: Run, error: Exception) -> None:
    with suppress(FleetbidError, OSError):  # The first failure is the one to report.
        post(folder, run.case.settings, failure_rows(run, planning.failure_reason(error)))


def _notes(settings: Settings, forecasts: DayForecast, plan: Plan, given: GivenScenarios | None) -> tuple[str, ...]:
    """Those of the forecasts, and why a plan that could sell reserve offers none. Missing prices are a warning."""
    problem = forecasts.problem
    notes = (*(given_notes(given, problem.rules, settings.bid.strategy) if given else ()), *forecasts.notes)
    rules = problem.rules
    priced = set(rules.reserves) & set(problem.scenarios.series)
    energy_only = settings.bid.strategy in (FALLBACK, ARRIVAL) or plan.status is SolverStatus.FALLBACK
    if energy_only or not priced or any(bid.product in priced for bid in plan.bids):
        return notes
    return (
        *notes,
        "No reserve is offered: the plan found no block in which the fleet can hold the smallest bid, "
        f"{rules.min_bid_mw:g} MW, at a profit. That is market.min_bid_mw; volumes go in market.bid_step_mw.",
    )


def _history(folder: Path, settings: Settings, day: date) -> History:
    with read_regardless(folder, settings) as con:
        return history_at_gate(con, settings, day)
