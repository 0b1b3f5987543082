"""`fleetbid ingest`."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.commands import common
from flows.cli.commands.common import Overrides, project
from flows.planning.stages import Stage
from flows.report.terminal import results, show_stage, warn

if TYPE_CHECKING:
    from warehouse.ingest.dry_run import Reading
    from warehouse.ingest.load import Summary


def ingest(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="CSV, JSON, xlsx or Parquet; zipped, gzipped or in folders."),
    ],
    replace: Annotated[
        bool,
        typer.Option("--replace", help="What was loaded before was a mistake: replace it instead of correcting it."),
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each column would be read, and the first rows. Store nothing.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Recognise each file's layout and load it."""
    from warehouse.ingest.load import ingest as load

    if dry_run:
        _dry_run(files, overrides or [])
        return
    folder, settings = project(overrides)
    with ExitStack() as stack:
        if common.enter_users_prefect(folder, stack):
            from flows import pipeline
            from flows.orchestration.handover import Handover, handing_over

            with handing_over(Handover(settings, on_loaded=_show)):
                pipeline.ingest(folder, files, replace=replace)
        else:
            show_stage(Stage.LOAD, lambda: load(folder, settings, files, _show, replace))


def _dry_run(files: list[Path], overrides: list[str]) -> None:
    from domain.settings import load_settings
    from warehouse.ingest.dry_run import dry_run

    dry_run(load_settings(Path.cwd(), overrides), files, _show_reading, partial(_show, is_trial=True))
    results.print("Nothing was stored.")


def _show_reading(reading: "Reading") -> None:
    results.print(f"{reading.name}:")
    for frame in (reading.columns, reading.first_rows):
        if len(frame):
            widths = [max(len(name), *map(len, frame[name])) for name in frame.columns]
            for cells in (frame.columns, *frame.itertuples(index=False)):
                results.print("  " + "  ".join(map(str.ljust, cells, widths)).rstrip())
            results.print()


def _show(summary: "Summary", is_trial: bool = False) -> None:
    if not summary.layout:
        warn([f"{summary.file} was passed over: its layout is unknown."])
        return
    if summary.already_loaded:
        results.print(f"{summary.file}: already loaded, nothing changed.")
        return
    fate = "usable" if is_trial else "stored"
    counts = f"{summary.read:,} rows read, {summary.stored:,} {fate}, {summary.rejected:,} rejected"
    counts += f", {summary.duplicates:,} duplicates" + f", {summary.skipped:,} skipped" * bool(summary.skipped)
    results.print(f"{summary.file} ({summary.layout}): {counts}.")
    if summary.plausibility:
        results.print(f"  {summary.plausibility}")
    if summary.other_services:
        results.print(f"  It has values of {', '.join(summary.other_services)}. market.services says which are sold.")
    if summary.skipped:
        results.print("  Skipped rows are for another node, product or provider, or have no value.")
    if summary.corrected:
        results.print(f"  {summary.corrected:,} of those stored complete or change what was loaded before.")
    for fault in summary.first_faults:
        results.print(f"  {fault}")
    if summary.rejected > len(summary.first_faults) and not is_trial:
        results.print('  To see them all: fleetbid sql "FROM rejected_rows"')
    warn(f"{summary.file}: {warning}" for warning in summary.warnings)
