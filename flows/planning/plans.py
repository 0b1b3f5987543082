"""From the history known at a gate to a day's plans. A live bid and a backfill both go this way."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from domain.errors import FleetbidError
from domain.history import History
from domain.market.bids import bids_frame
from domain.market.clearing import clears
from domain.market.rules import MarketRules
from domain.market.series import ENERGY
from domain.plan import Plan
from domain.scenarios import GivenScenarios, ScenarioSet
from domain.timegrid import Floats
from flows.planning.fingerprints import digest, run_fingerprint
from flows.planning.forecasting import DayForecast, draw_day, fit_forecasts, forecast_settings
from flows.planning.stages import RunStage, Stage, directly
from flows.planning.threads import one_thread
from optimize.strategies import make_plan
from warehouse.results.rows import Case, Rows, Run, new_id, outlook_rows, plan_rows


@dataclass(frozen=True)
class WorkResult:
    """What a piece of work leaves to be stored, and why it failed for any of its cases."""

    rows: Rows = field(default_factory=list)
    failures: dict[Case, str] = field(default_factory=dict)


def failure_reason(error: Exception) -> str:
    return str(error) if isinstance(error, FleetbidError | OSError) else f"{type(error).__name__}: {error}"


def new_runs(cases: list[Case], day: date, history: History, given: GivenScenarios | None = None) -> list[Run]:
    """A run for each case, all on the same forecasts."""
    outlook_id, inputs, summary = new_id(), digest(history, given) if given else digest(history), _summary(history)
    file = given.file if given else None
    return [
        Run(case, day, run_fingerprint(case, day, inputs), summary, outlook_id, scenarios_file=file) for case in cases
    ]


def forecast(
    run: Run, history: History, run_stage: RunStage = directly, given: GivenScenarios | None = None
) -> DayForecast:
    known = forecast_settings(run.case.settings), run.day, history
    with one_thread():
        fitted = run_stage(Stage.FORECAST, lambda: fit_forecasts(*known))
        return run_stage(Stage.SCENARIOS, lambda: draw_day(*known, fitted, given))


def optimise(run: Run, forecasts: DayForecast) -> Plan:
    """The strategy's plan, with the forecasts' warnings and metrics beside its own."""
    with one_thread():
        plan = make_plan(run.case.strategy, replace(forecasts.problem, settings=run.case.settings.on(run.day)))
    reduction = {f"reduction_{name}": value for name, value in forecasts.reduction.items()}
    return replace(plan, warnings=(*forecasts.warnings, *plan.warnings), figures={**plan.figures, **reduction})


def rows_of(shared: DayForecast, plans: list[tuple[Run, Plan]]) -> Rows:
    """The rows of a day's forecasts and of the plans made on them."""
    problem = shared.problem
    rows = outlook_rows(str(plans[0][0].outlook_id), shared.forecasts, problem.scenarios, shared.fits)
    for run, plan in plans:
        chances = acceptance(plan, problem.sample, run.case.settings.market)
        rows += plan_rows(replace(run, notes=run.notes or shared.notes), plan, problem.scenarios, chances)
    return rows


def plan_day(runs: list[Run], history: History) -> WorkResult:
    """A backfill's piece of work: a day's forecasts, and each run's plan on them."""
    try:
        forecasts = forecast(runs[0], history)
    except Exception as error:  # One bad day must not end a backfill, which reports it.
        return WorkResult(failures={run.case: failure_reason(error) for run in runs})
    plans, failures = [], {}
    for run in runs:
        try:
            plans.append((run, optimise(run, forecasts)))
        except Exception as error:
            failures[run.case] = failure_reason(error)
    return WorkResult(rows_of(forecasts, plans) if plans else [], failures)


def acceptance(plan: Plan, scenarios: ScenarioSet, rules: MarketRules) -> Floats:
    """The chance that each bid clears, in the order of `bids_frame`."""
    chances = []
    for start, end, product, volume_mw, price, service in bids_frame(plan.bids, rules).itertuples(index=False):
        clearing = scenarios.values(rules.series_of(service, product))[:, scenarios.grid.span(start, end)].mean(axis=1)
        accepted = clears(price, clearing, buying=product == ENERGY and volume_mw > 0)
        chances.append(1.0 if np.isnan(price) else scenarios.probability @ accepted)
    return np.round(chances, 6)


def _summary(history: History) -> dict[str, Any]:
    """How much of each input there was, and how far it reached."""
    tables = history.prices, history.weather, history.outside
    inputs = [each for rows in tables for each in rows.groupby("series")["interval_end"]]
    inputs.append(("sessions", history.sessions.plug_in))
    return {name: {"rows": len(times), "newest": times.max().isoformat()} for name, times in inputs if len(times)}
