"""A backfill's progress: a bar in a terminal, and in a log a line per day."""

from contextlib import ExitStack

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from domain.errors import printable
from flows.report.terminal import progress


class BackfillProgress(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self._count = self._left = ""
        self._bar: Progress | None = None
        if progress.is_terminal:
            texts = (TextColumn(field, markup=False) for field in ("{task.fields[left]}", "{task.description}"))
            columns = (BarColumn(bar_width=20), MofNCompleteColumn(), TimeElapsedColumn(), *texts)
            self._bar = self.enter_context(Progress(*columns, console=progress, transient=True))
            self._task = self._bar.add_task("", total=None, left="")

    def started(self, total: int, guessed_seconds: float) -> None:
        guess = f"about {_duration(guessed_seconds)} left, at a guess"
        if self._bar:
            self._bar.update(self._task, left=guess)
        self.finished(0, total, "started" if self._bar else f"started ({guess})")

    def finished(self, done: int, total: int, event: str) -> None:
        self._count = f"[{done}/{total}]"
        if self._bar:
            self._bar.update(self._task, completed=done, total=total, description=printable(event))
        else:
            progress.print(f"{self._count} {event}" + f" ({self._left})" * bool(self._left and done < total))

    def time_left(self, seconds: float) -> None:
        is_first, self._left = not self._left, f"about {_duration(seconds)} left"
        if self._bar:
            self._bar.update(self._task, left=self._left)
        elif is_first:
            progress.print(f"{self._count} {self._left}")


def _duration(seconds: float) -> str:
    minutes = seconds / 60
    return f"{seconds:.0f} s" if seconds < 90 else f"{minutes:.0f} min" if minutes < 90 else f"{minutes / 60:.1f} h"
