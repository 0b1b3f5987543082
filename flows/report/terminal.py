"""Writing to the terminal: results on standard output, progress and warnings on standard error."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from rich.console import Console
from rich.table import Table

from flows.planning.stages import Stage

T = TypeVar("T")

# Messages quote users' files, so nothing in them is read as markup, and a path stays on one line.
results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
progress = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def show_step(name: str, work: Callable[[], T]) -> T:
    progress.print(f"{name}...", style="dim")
    return work()


def show_stage(stage: Stage, work: Callable[[], T]) -> T:
    return show_step(stage.value, work)


def show_table(table: Table) -> None:
    """A terminal folds a wide table to fit; a file or a pipe gets each row on one line."""
    if not results.is_terminal:
        table.width = results.measure(table, options=results.options.update_width(1000)).maximum
    results.print(table, soft_wrap=False, crop=False)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        progress.print(f"Warning: {warning}", style="yellow")
