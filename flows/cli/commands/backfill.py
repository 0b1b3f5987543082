"""`fleetbid backfill`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import FleetbidError
from flows.cli.commands import common
from flows.cli.commands.common import Overrides, day_option
from flows.report.terminal import progress, show_table, warn

if TYPE_CHECKING:
    from domain.settings import Settings
    from flows.backfill.replay import BackfillResult, OnProgress


def backfill(
    first: Annotated[date, day_option("--from", "The first delivery day.")],
    last: Annotated[date, day_option("--to", "The last delivery day, included.")],
    strategies: Annotated[
        list[str] | None, typer.Option("--strategy", metavar="NAME", help="Repeatable. Default: bid.strategy.")
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option("--sweep", metavar="KEY=A,B,...", help="Compare values of a setting. Repeatable."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local processes. Default: one per core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster instead.")] = None,
    overrides: Overrides = None,
) -> None:
    """Bid, dispatch and settle past days, each as of its gate, and compare the strategies."""
    from domain.timegrid import days_between
    from flows.backfill.replay import backfill_cases
    from flows.backfill.sweeps import sweep_settings
    from flows.planning.readiness import backfill_history_warnings

    overrides = common.with_flags(overrides, {"backfill.workers": workers, "backfill.scheduler": scheduler})
    folder, settings = common.project(overrides)
    sweep = sweep_settings(folder, overrides, sweeps or ())
    # Mistakes and missing history show before Prefect's slow start.
    cases = backfill_cases(settings, first, last, strategies or (), sweep)
    warn(backfill_history_warnings(folder, cases, days_between(first, last)))
    with ExitStack() as stack:
        with_prefect = common.enter_prefect(stack, folder)
        backfill_and_show(folder, settings, first, last, strategies or (), sweep, with_prefect)


def backfill_and_show(
    folder: Path,
    settings: "Settings",
    first: date,
    last: date,
    strategies: Sequence[str],
    sweep: Mapping[str, "Settings"],
    with_prefect: bool,
) -> None:
    from flows.backfill import run_backfill

    if settings.backfill.scheduler and not with_prefect:
        raise FleetbidError("A backfill on Dask needs Prefect.")
    with _progress() as shown:
        if with_prefect:
            from flows import pipeline
            from flows.orchestration.handover import Handover, handing_over

            with handing_over(Handover(settings, sweep=sweep, on_progress=shown)):
                result = pipeline.backfill(folder, first, last, list(strategies) or None)
        else:
            result = run_backfill(folder, settings, first, last, strategies, sweep=sweep, on_progress=shown)
    _show(result, settings)


@contextmanager
def _progress() -> Iterator["OnProgress"]:
    """A bar in a terminal; in a log, a line per day."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    if not progress.is_terminal:
        yield lambda done, total, event: progress.print(f"[{done}/{total}] {event}")
        return
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=progress, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, event: bar.update(task, completed=done, total=total, description=event)


def _show(result: "BackfillResult", settings: "Settings") -> None:
    from flows.report.summaries import backfill_warnings, comparison_table

    if result.skipped:
        progress.print(f"Skipped {result.skipped} finished days whose inputs and settings are unchanged.")
    if len(comparison := result.comparison):
        show_table(comparison_table(comparison, settings.market.currency))
    warn(backfill_warnings(result.settlements))
    if result.failures:
        lines = [f"  {failure.day} {failure.case.label}: {failure.reason}" for failure in result.failures]
        raise FleetbidError("\n".join([f"{len(lines)} of the days failed and are left out:", *lines]))
