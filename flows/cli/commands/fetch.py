"""`fleetbid fetch`."""

from datetime import date
from typing import Annotated

import typer
from rich.table import Table

from domain.errors import FleetbidError
from flows.cli.commands.common import Overrides, day_option, project
from flows.report.terminal import progress, results, show_table, warn


def fetch(
    first: Annotated[
        date | None, day_option("--from", "First day. By default, as far back as forecasts learn.")
    ] = None,
    last: Annotated[date | None, day_option("--to", "Last day, included. By default, tomorrow.")] = None,
    sessions: Annotated[
        bool, typer.Option("--sessions", help="Only ask OCPI who is plugged in, as before each dispatch.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Load what is missing, or may have been revised, from the publishers' APIs."""
    from warehouse.fetch.activation import missing_activation
    from warehouse.fetch.replies import WAITING
    from warehouse.fetch.update import Status
    from warehouse.fetch.update import fetch as fetch_feeds

    folder, settings = project(overrides)
    outcomes = fetch_feeds(folder, settings, first, last, on_progress=progress.print, only_sessions=sessions)
    if not outcomes and sessions:
        raise FleetbidError("There is no OCPI Sessions endpoint to ask. Set fetch.ocpi_sessions_url.")
    if not outcomes:
        raise FleetbidError("There is nothing to fetch from. Set fetch.sources, fetch.ocpi_url or fetch.latitude.")
    table = Table("Source", "Feed", "Outcome", "Stored", box=None)
    table.columns[-1].justify = "right"
    for outcome in outcomes:
        table.add_row(outcome.source, outcome.feed, outcome.status, f"{outcome.stored:,}")
    show_table(table)
    if not sessions and (note := missing_activation(folder, settings)):
        results.print(note)
    warn(warning for outcome in outcomes for warning in outcome.warnings)
    if any(outcome.status is Status.WAITING for outcome in outcomes):
        warn([f"Another program holds the warehouse. The replies wait in {WAITING}, and the next fetch loads them."])
    if errors := dict.fromkeys(outcome.error for outcome in outcomes if outcome.error):
        raise FleetbidError("\n".join(errors))
