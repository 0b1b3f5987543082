"""How long the rest of a backfill will take."""

import time
from collections.abc import Callable

from flows.planning.plans import WorkResult


def timed(work: Callable[[], WorkResult]) -> tuple[WorkResult, float]:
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
