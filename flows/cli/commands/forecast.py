"""`fleetbid forecast`."""

from contextlib import ExitStack
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import FleetbidError
from flows.cli.commands import common
from flows.cli.commands.common import Overrides, Sweeps, WorkerCount, day_option
from flows.planning.days import tomorrow
from flows.planning.stages import Stage
from flows.report.terminal import progress, results, show_stage, show_table, warn

if TYPE_CHECKING:
    from domain.settings import Settings
    from flows.forecast.result import ForecastResult
    from flows.report.parts import Table


def forecast(
    day: Annotated[date | None, day_option("--day", "The delivery day. Default: tomorrow.")] = None,
    first: Annotated[date | None, day_option("--from", "The first delivery day of a range.")] = None,
    last: Annotated[date | None, day_option("--to", "Its last delivery day, included.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write forecast.html, and for one day scenarios.csv and draws.parquet."),
    ] = None,
    sweeps: Sweeps = None,
    workers: WorkerCount = None,
    overrides: Overrides = None,
) -> None:
    """Forecast, draw and reduce as of each day's gate, and score what has happened. Nothing is bid."""
    from flows.backfill.sweeps import sweep_settings
    from flows.forecast.days import Forecasting
    from flows.report.progress import BackfillProgress
    from warehouse.send.csv_out import require_writable

    if (first is None) != (last is None) or (day and first):
        raise FleetbidError("Give either --day, or both --from and --to.")
    overrides = common.with_flags(overrides, {"backfill.workers": workers})
    folder, settings = common.project(overrides)
    first = first or day or tomorrow(settings, datetime.now(UTC))
    last = last or first
    sweep = sweep_settings(folder, overrides, sweeps or ())
    if out:
        require_writable(out)
    with ExitStack() as stack:
        shown = stack.enter_context(BackfillProgress()) if sweep or first < last else None
        listeners = (shown.finished, shown.time_left) if shown else (None, None)
        forecasting = stack.enter_context(Forecasting(folder, settings, first, last, sweep, *listeners))
        if shown:
            shown.started(forecasting.total, forecasting.guessed_seconds)
        if common.enter_users_prefect(folder, stack):
            from flows import pipeline
            from flows.orchestration.handover import Handover, handing_over

            with handing_over(Handover(settings, forecasting=forecasting)):
                result = pipeline.forecast(folder, first, last)
        else:
            result = show_stage(Stage.FORECAST, forecasting.finish)
    if out:
        from flows.report.forecast_page import write_forecast_files

        for path in write_forecast_files(folder, settings, result, out):
            results.print(f"Wrote {path}")
    _show(result, settings)


def _show(result: "ForecastResult", settings: "Settings") -> None:
    from flows.report import forecast_tables as tables
    from flows.report.wording import day_span

    if result.skipped:
        progress.print(f"Skipped {result.skipped} finished days whose inputs and settings are unchanged.")
    for note in result.notes:
        progress.print(f"Note: {note}")
    warn(result.warnings)
    days, market = result.forecasts["day"], settings.market
    results.print(f"Forecasts for {day_span(days.min(), days.max())} in {market.name}", style="bold")
    if result.outlook:
        _show_table(tables.day_table(result, market.currency))
    _show_table(tables.reduction_table(result))
    if scores := tables.scores_table(result, market.currency):
        _show_table(scores)
    else:
        results.print("\nNo outcome is known yet, so there are no scores.")
    if result.failures:
        heading = f"{len(result.failures)} of the days failed and are left out:"
        raise FleetbidError("\n  ".join([heading, *result.failure_lines]))


def _show_table(table: "Table") -> None:
    import pandas as pd

    from flows.report.forecast_tables import label_count
    from flows.report.summaries import text_table

    results.print()
    show_table(text_table(pd.DataFrame(table), label_count(table)))
