"""`fleetbid fetch`."""

from datetime import date
from typing import Annotated

from rich.table import Table

from domain.errors import FleetbidError
from flows.cli.commands.common import Overrides, day_option, project
from flows.report.terminal import progress, show_table, warn


def fetch(
    first: Annotated[date | None, day_option("--from", "First day. By default, fetch.history_days ago.")] = None,
    last: Annotated[date | None, day_option("--to", "Last day, included. By default, tomorrow.")] = None,
    overrides: Overrides = None,
) -> None:
    """Load what is missing, or may have been revised, from the publishers' APIs."""
    from warehouse.fetch.replies import WAITING
    from warehouse.fetch.update import Status
    from warehouse.fetch.update import fetch as fetch_feeds

    folder, settings = project(overrides)
    outcomes = fetch_feeds(folder, settings, first, last, on_progress=progress.print)
    if not outcomes:
        raise FleetbidError("There is nothing to fetch from. Set fetch.sources, fetch.ocpi_url or fetch.latitude.")
    table = Table("Source", "Feed", "Outcome", "Stored", box=None)
    table.columns[-1].justify = "right"
    for outcome in outcomes:
        table.add_row(outcome.source, outcome.feed, outcome.status, f"{outcome.stored:,}")
    show_table(table)
    warn(warning for outcome in outcomes for warning in outcome.warnings)
    if any(outcome.status is Status.WAITING for outcome in outcomes):
        warn([f"Another program holds the warehouse. The replies wait in {WAITING}, and the next fetch loads them."])
    if errors := dict.fromkeys(outcome.error for outcome in outcomes if outcome.error):
        raise FleetbidError("\n".join(errors))
