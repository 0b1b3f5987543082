"""`fleetbid backfill`."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import FleetbidError
from flows.cli.commands import common
from flows.cli.commands.common import Overrides, Sweeps, WorkerCount, day_option
from flows.report.terminal import progress, results, show_table, warn

if TYPE_CHECKING:
    from domain.settings import Settings
    from flows.backfill.replay import BackfillResult, Replay


def backfill(
    first: Annotated[date, day_option("--from", "The first delivery day.")],
    last: Annotated[date, day_option("--to", "The last delivery day, included.")],
    strategies: Annotated[
        list[str] | None, typer.Option("--strategy", metavar="NAME", help="Repeatable. Default: bid.strategy.")
    ] = None,
    sweeps: Sweeps = None,
    workers: WorkerCount = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster instead.")] = None,
    keep_vehicles: Annotated[
        bool, typer.Option("--keep-vehicles", help="Store each vehicle's power, for the view vehicle_power.")
    ] = False,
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
    with common.launch_prefect(folder) as launch:

        def reach_prefect(replay: "Replay") -> bool:
            if not settings.backfill.scheduler:
                replay.advance(until=launch.is_over)
            return common.enter_prefect(launch)

        backfill_and_show(
            folder, settings, first, last, strategies or (), sweep, reach_prefect, keep_vehicles=keep_vehicles
        )


def backfill_and_show(
    folder: Path,
    settings: "Settings",
    first: date,
    last: date,
    strategies: Sequence[str],
    sweep: Mapping[str, "Settings"],
    reach_prefect: Callable[["Replay"], bool],
    *,
    keep_vehicles: bool = False,
) -> None:
    """`reach_prefect` says whether there is a Prefect API, and may begin the replay while it waits for one."""
    from flows.backfill.replay import Replay
    from flows.report.progress import BackfillProgress

    with (
        BackfillProgress() as shown,
        Replay(
            folder,
            settings,
            first,
            last,
            strategies,
            sweep,
            shown.finished,
            shown.time_left,
            keep_vehicles=keep_vehicles,
        ) as replay,
    ):
        shown.started(replay.total, replay.guessed_seconds)
        if reach_prefect(replay):
            from flows import pipeline
            from flows.orchestration.handover import Handover, handing_over

            with handing_over(Handover(settings, replay=replay)):
                result = pipeline.backfill(folder, first, last, list(strategies) or None, keep_vehicles=keep_vehicles)
        elif settings.backfill.scheduler:
            raise FleetbidError("A backfill on Dask needs Prefect.")
        else:
            result = replay.finish()
    _show(result, settings)


def _show(result: "BackfillResult", settings: "Settings") -> None:
    import pandas as pd

    from flows.report import books
    from flows.report.summaries import backfill_warnings, comparison_table, drivers_table, left_in_cars, text_table

    if result.skipped:
        progress.print(f"Skipped {result.skipped} finished days whose inputs and settings are unchanged.")
    if len(comparison := result.comparison):
        show_table(comparison_table(comparison, settings.market.currency))
        services = books.service_totals(result.settlements)
        if len(services):
            results.print()
            show_table(text_table(pd.DataFrame(books.services_table(services, settings.market.currency)), 2))
        results.print()
        show_table(drivers_table(comparison))
        for note in (*left_in_cars(comparison), *books.activation_remarks(services)):
            progress.print(f"Note: {note}")
    warn(backfill_warnings(result.settlements))
    if result.failures:
        lines = [f"  {failure.day} {failure.case.label}: {failure.reason}" for failure in result.failures]
        raise FleetbidError("\n".join([f"{len(lines)} of the days failed and are left out:", *lines]))
