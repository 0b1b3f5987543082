"""What the papers' studies share: their options, their days and their tables."""

import sys
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from domain.problem import Problem
from domain.settings import Settings
from domain.settlement import Actuals
from flows.planning.forecasting import forecast_day
from flows.planning.history import history_at_gate
from warehouse.db.connection import connect
from warehouse.read.history import read_actuals

Cases = Annotated[Path, typer.Argument(exists=True, file_okay=False, help="A folder with a folder for each case.")]
Out = Annotated[Path, typer.Option(exists=True, file_okay=False, help="The folder for the plot.")]
Short = Annotated[bool, typer.Option("--short", help="A run of seconds, whose figures mean nothing.")]


def required(folder: Path, *names: str) -> list[Path]:
    """Files that a study reads."""
    if missing := [name for name in names if not (folder / name).is_file()]:
        raise typer.BadParameter(f"{folder} lacks {', '.join(missing)}.")
    return [folder / name for name in names]


def forecast_days(project: Path, settings: Settings, days: Sequence[date]) -> Iterator[tuple[Problem, Actuals]]:
    """Each day's problem as it stood at the gate, and what happened through its horizon."""
    for day in days:
        with connect(project, settings) as con:
            problem = forecast_day(settings, day, history_at_gate(con, settings, day)).problem
            actuals = read_actuals(con, settings, problem.horizon)
        yield problem, actuals


def progress(step: object) -> None:
    print(f"{step} ...", file=sys.stderr, flush=True)


def show_table(title: str, table: pd.DataFrame, decimals: int = 1) -> None:
    """In Markdown, as the study's page has it."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")
        return str(value)

    rows = [[table.index.name or "", *map(str, table.columns)], ["---"] * (table.shape[1] + 1)]
    rows += [[str(label), *map(text, values)] for label, *values in table.itertuples()]
    print(f"\n{title}\n", *(f"| {' | '.join(row)} |" for row in rows), sep="\n", flush=True)
