"""The bid, backfill and daily flows. Import this module inside a `prefect_session`.

The flows close over the project's settings instead of taking them as parameters, which Prefect would store and show,
secrets included. Their tasks are coarse and take no parameters, since Prefect walks through every one.
"""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import Flow, State, flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed

from domain.history import History
from domain.settings import Settings
from flows.backfill.replay import BackfillResult
from flows.bid.bidding import LiveBid, Step, run_bid, tomorrow
from flows.daily import DailyRun, notify, run_daily, worth_retrying
from flows.report.summaries import bid_heading, bid_markdown, settlement_line
from flows.report.terminal import progress, show_step, warn


def bid_flow(folder: Path, settings: Settings, day: date, out: Path, history: History | None = None) -> LiveBid:
    @flow(name="fleetbid-bid", flow_run_name=f"{settings.bid.strategy} {day}", persist_result=False)
    def bid() -> LiveBid:
        """One day's bids, from the warehouse to the bid file."""
        made = run_bid(folder, settings, day, out, _as_tasks(), history=history)
        _publish(made)
        return made

    return bid()


def backfill_flow(first: date, last: date, work: Callable[[], BackfillResult]) -> BackfillResult:
    @flow(name="fleetbid-backfill", flow_run_name=f"{first} to {last}", persist_result=False)
    def backfill() -> BackfillResult:
        """Bid, dispatch and settle a range of past days."""
        return work()

    return backfill()


def daily_flow(folder: Path, settings: Settings) -> Flow:
    """A flow to serve. Each run gets a pickled copy of it, so its closures only call functions of this module."""

    def on_crashed(flow: Flow, flow_run: Any, state: State) -> None:
        _report_crash(settings, state)

    @flow(name="fleetbid-daily", on_crashed=[on_crashed], persist_result=False)
    def daily() -> State:
        """Fetch, bid for tomorrow, and settle the days whose actuals have arrived."""
        return _daily(folder, settings)

    return daily


def _daily(folder: Path, settings: Settings) -> State:
    step = _as_tasks(
        retries=settings.serve.retries,
        retry_delay_seconds=settings.serve.retry_delay_seconds,
        retry_condition_fn=lambda task, task_run, state: worth_retrying(state.data, settings, pd.Timestamp.now("UTC")),
    )
    run = run_daily(folder, settings, step)
    lines = [f"{bid_heading(run.bid)}: {run.bid.file}"] if run.bid else []
    lines += [settlement_line(settled, settings.market.currency) for settled in run.settled.settlements]
    lines += [f"Warning: {warning}" for warning in run.warnings]
    lines += [f"Error: no bids for {run.day}: {run.error}"] if run.error else []
    for line in lines:
        progress.print(line)
        get_run_logger().info(line)
    if run.bid:
        _publish(run.bid)
    if run.error:
        return Failed(message=run.error)
    return Completed(name="Degraded", message=" ".join(run.warnings)) if run.warnings else Completed()


def _report_crash(settings: Settings, state: State) -> None:
    run = DailyRun(tomorrow(settings, pd.Timestamp.now("UTC")), error=f"The daily run crashed: {state.message}")
    progress.print(f"Error: {run.error}")
    warn(notify(settings, run))


def _as_tasks(**options: Any) -> Step:
    def step(name: str, work: Callable[[], Any]) -> Any:
        @task(name=name, cache_policy=NO_CACHE, persist_result=False, **options)
        def stage() -> Any:
            return show_step(name, work)

        return stage()

    return step


def _publish(bid: LiveBid) -> None:
    create_markdown_artifact(bid_markdown(bid), key="fleetbid-bids", description=bid_heading(bid))
