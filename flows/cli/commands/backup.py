"""`fleetbid backup`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.commands.common import Overrides, project
from flows.report.terminal import results


def backup(
    file: Annotated[Path, typer.Argument(help="The copy to write. It replaces only an earlier backup.")],
    overrides: Overrides = None,
) -> None:
    """Write a consistent copy of the warehouse, also while serve runs."""
    from warehouse.results.backup import write_backup

    rows = write_backup(*project(overrides), file)
    results.print(f"Wrote {file}: {rows:,} rows, all read back.")
