"""`fleetbid export`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.commands.common import Overrides, project
from flows.report.terminal import results


def export(
    names: Annotated[
        list[str] | None,
        typer.Argument(help="Tables or views. By default every view, with loads, rejected_rows and runs."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("export"),
    overrides: Overrides = None,
) -> None:
    """Write tables and views as Parquet files."""
    from warehouse.read.query import export_parquet

    for path, rows in export_parquet(*project(overrides), names or (), out).items():
        results.print(f"{path}: {rows:,} rows")
