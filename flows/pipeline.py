"""The Prefect flows. Each loads the project's settings itself, so that no secret becomes a parameter.

The commands import this module only after a `PrefectLaunch`, since Prefect reads its environment on import.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import Flow, State, flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from domain.errors import FleetbidError, printable
from domain.settings import Settings
from flows.backfill.replay import BackfillResult, Replay
from flows.bid.bidding import LiveBid, run_bid
from flows.bid.files import default_out
from flows.bid.given import read_given
from flows.daily import DailyRun, notify, run_daily, worth_retrying
from flows.forecast.days import Forecasting
from flows.forecast.result import ForecastResult
from flows.orchestration.handover import received
from flows.orchestration.tasks import as_tasks
from flows.planning.days import YEARS, tomorrow
from flows.planning.stages import Stage
from flows.report.bid_report import with_report
from flows.report.summaries import bid_heading, bid_markdown, settlement_line
from flows.report.terminal import progress, warn
from warehouse.ingest import load

__all__ = ["backfill", "bid", "daily", "forecast", "ingest"]


def _bid_run_name() -> str:
    return f"{flow_run.parameters.get('strategy') or 'bid'} {flow_run.parameters.get('day') or 'for tomorrow'}"


def _report_crash(flow: Flow, flow_run: Any, state: State) -> None:
    settings = received(Path(flow_run.parameters["folder"])).settings
    run = DailyRun(tomorrow(settings, pd.Timestamp.now("UTC")), error=f"The daily run crashed: {state.message}")
    progress.print(f"Error: {run.error}")
    warn(notify(settings, run))


@flow(name="fleetbid-ingest", persist_result=False)
def ingest(folder: Path, files: list[Path], *, replace: bool = False) -> list[load.Summary]:
    """Recognise each file's layout and load it.

    Args:
        folder: The project's folder, which holds fleetbid.toml.
        files: Files, or folders of files.
        replace: What was loaded before was a mistake: replace it instead of correcting it.
    """
    handed = received(folder)
    loaded = as_tasks()(Stage.LOAD, lambda: load.ingest(folder, handed.settings, files, handed.on_loaded, replace))
    for summary in loaded:
        get_run_logger().info(
            f"{printable(summary.file)}: {summary.stored:,} rows stored, {summary.rejected:,} rejected."
        )
        _log_warnings(summary.warnings)
    return loaded


@flow(name="fleetbid-forecast", persist_result=False)
def forecast(folder: Path, first: date | None = None, last: date | None = None) -> ForecastResult:
    """Forecast, draw and reduce each day as of its gate, and score it if its outcome is known. Nothing is bid.

    Args:
        folder: The project's folder, which holds fleetbid.toml.
        first: The first delivery day. Default: tomorrow.
        last: The last delivery day, included. Default: the first.
    """
    handed = received(folder)
    first = _in_range(first or tomorrow(handed.settings, pd.Timestamp.now("UTC")))
    with handed.forecasting or Forecasting(folder, handed.settings, first, _in_range(last or first)) as forecasting:
        result = as_tasks()(Stage.FORECAST, forecasting.finish)
    _log_warnings([*result.warnings, *result.failure_lines])
    return result


@flow(name="fleetbid-bid", flow_run_name=_bid_run_name, persist_result=False)
def bid(folder: Path, day: date | None = None, strategy: str | None = None, scenarios: Path | None = None) -> LiveBid:
    """Bid for a day as of its gate, store the run, and write bids.csv and its report to out/DAY.

    Args:
        folder: The project's folder, which holds fleetbid.toml.
        day: The delivery day. Default: tomorrow.
        strategy: Default: the setting bid.strategy.
        scenarios: A file of your own scenarios, in place of the draws of what it holds.
    """
    handed = received(folder)
    settings = _with_strategy(handed.settings, strategy)
    day = _in_range(day or tomorrow(settings, pd.Timestamp.now("UTC")))
    out, given = (
        handed.out or default_out(folder, day),
        read_given(scenarios, settings, day) if scenarios else handed.given,
    )
    made = run_bid(folder, settings, day, out, as_tasks(), history=handed.history, given=given)
    _publish(made)
    made = with_report(folder, settings, made, as_tasks())
    _log_warnings([*made.plan.warnings, *made.report_warnings])
    return made


@flow(name="fleetbid-backfill", flow_run_name="{first} to {last}", persist_result=False)
def backfill(
    folder: Path, first: date, last: date, strategies: list[str] | None = None, *, keep_vehicles: bool = False
) -> BackfillResult:
    """Bid, dispatch and settle past days, each as of its gate.

    Args:
        folder: The project's folder, which holds fleetbid.toml.
        first: The first delivery day.
        last: The last delivery day, included.
        strategies: Default: the setting bid.strategy.
        keep_vehicles: Store each vehicle's power in each interval, for the view vehicle_power.
    """
    handed = received(folder)
    replay = handed.replay or Replay(
        folder, handed.settings, _in_range(first), _in_range(last), strategies or (), keep_vehicles=keep_vehicles
    )
    if address := handed.settings.backfill.scheduler:
        from flows.orchestration.dask import dask_workers
    with replay, dask_workers(address) if address else nullcontext() as workers:
        result = replay.finish(workers)
    _log_warnings(f"{failure.day} {failure.case.label} failed: {failure.reason}" for failure in result.failures)
    return result


@flow(name="fleetbid-daily", on_crashed=[_report_crash], persist_result=False)
def daily(folder: Path) -> State:
    """Fetch, bid for tomorrow, and settle the days whose actuals have arrived.

    Args:
        folder: The project's folder, which holds fleetbid.toml.
    """
    settings = received(folder).settings
    run_stage = as_tasks(
        retries=settings.serve.retries,
        retry_delay_seconds=settings.serve.retry_delay_seconds,
        retry_condition_fn=lambda task, task_run, state: worth_retrying(state.data, settings, pd.Timestamp.now("UTC")),
    )
    run = run_daily(folder, settings, run_stage)
    _tell_of(run, settings.market.currency)
    if run.error:
        return Failed(message=run.error)
    return Completed(name="Degraded", message=" ".join(run.warnings)) if run.warnings else Completed()


def _with_strategy(settings: Settings, strategy: str | None) -> Settings:
    chosen = settings.bid.model_copy(update={"strategy": strategy or settings.bid.strategy})
    return settings.model_copy(update={"bid": chosen})


def _in_range(day: date) -> date:
    if day.year not in YEARS:
        raise FleetbidError(f"{day}: the year is out of range. Choose one from {YEARS[0]} to {YEARS[-1]}.")
    return day


def _tell_of(run: DailyRun, currency: str) -> None:
    lines = []
    if made := run.bid:
        lines = [f"{bid_heading(made)}: {', '.join(map(str, (made.file, *made.native_files)))}", *made.changes]
    lines += [settlement_line(settled, currency) for settled in run.settled.settlements]
    lines += [f"Note: {note}" for note in (*run.notes, *(made.notes if made else ()))]
    lines += [f"Warning: {warning}" for warning in run.warnings]
    lines += [f"Error: no bids for {run.day}: {run.error}"] if run.error else []
    for line in lines:
        progress.print(line)
        get_run_logger().info(printable(line))
    if run.bid:
        _publish(run.bid)


def _log_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        get_run_logger().warning(printable(warning))


def _publish(made: LiveBid) -> None:
    create_markdown_artifact(bid_markdown(made), key="fleetbid-bids", description=bid_heading(made))
