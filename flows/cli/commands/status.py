"""`fleetbid status`."""

from datetime import date
from typing import Annotated

from flows.cli.commands.common import Overrides, day_option, project


def status(
    day: Annotated[date | None, day_option("--day", "The delivery day to check. By default tomorrow.")] = None,
    overrides: Overrides = None,
) -> None:
    """Show what is loaded, and whether tomorrow's bid has what it needs."""
    from flows.report.status import show_status

    show_status(*project(overrides), day)
