"""Writing to the terminal: results on standard output, progress and warnings on standard error."""

import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from rich.console import Console
from rich.table import Table
from rich.text import Text

from domain.errors import printable
from flows.planning.stages import Stage

T = TypeVar("T")


class _LiteralConsole(Console):
    """Messages and cells quote users' files, so nothing in them is markup or a code, and a path stays on one line."""

    def __init__(self, *, stderr: bool) -> None:
        super().__init__(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=stderr)

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(printable(text), **options)


results = _LiteralConsole(stderr=False)
progress = _LiteralConsole(stderr=True)


def show_data(parts: Iterable[str]) -> None:
    """Output for programs: a file or a pipe gets it untouched, and only a terminal gets its codes spelled out."""
    sys.stdout.writelines(map(printable, parts) if sys.stdout.isatty() else parts)
    sys.stdout.flush()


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
