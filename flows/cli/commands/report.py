"""`fleetbid report`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flows.bid import REPORT_FILE
from flows.cli.commands.common import Overrides, day_option, project
from flows.report.terminal import results

OUT = Path("out")


def report(
    day: Annotated[date | None, day_option("--day", "Show this day's bids. Default: the newest day bid live.")] = None,
    strategy: Annotated[
        str | None, typer.Option(metavar="NAME", help="The strategy to report on. Default: the one that bid.")
    ] = None,
    first: Annotated[date | None, day_option("--from", "Show the settled days from this one. Default: all.")] = None,
    last: Annotated[date | None, day_option("--to", "Show the settled days up to this one, included.")] = None,
    out: Annotated[Path, typer.Option(metavar="PATH", help="An .html file, or a folder for report.html.")] = OUT,
    overrides: Overrides = None,
) -> None:
    """Write one self-contained HTML page on the newest bids and the backfill."""
    from flows.report.page import Selection, write_report

    selection = Selection(day, strategy, first, last)
    folder, settings = project(overrides)
    # Any other name is a folder, so a slip cannot overwrite the bids or the warehouse.
    path = out if out.suffix.lower() in (".html", ".htm") else out / REPORT_FILE
    results.print(f"Wrote {write_report(folder, settings, folder / path, selection)}")
