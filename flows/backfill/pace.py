"""How long the rest of a backfill will take."""

import time
from collections.abc import Callable
from typing import Any

# A plan or a settlement of `fleet` for 1,000 vehicles takes about this long.
USUAL_PIECE_SECONDS = 2.0


def guessed_seconds(pieces: int, workers: int) -> float:
    """Something to show until the first piece has been timed."""
    return pieces * USUAL_PIECE_SECONDS / workers


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the seconds that it took its worker."""
    began = time.monotonic()
    return work(), time.monotonic() - began


class Pace:
    """Counts from when the first piece of work began, which leaves out the start of the workers."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._began: float | None = None
        self._pieces = 0

    def count(self, pieces: int, seconds: float) -> None:
        if self._began is None:
            self._began = self._now() - seconds
        self._pieces += pieces

    def seconds_for(self, pieces: int) -> float | None:
        """None until a piece has been finished."""
        if self._began is None or not self._pieces:
            return None
        return pieces * (self._now() - self._began) / self._pieces
