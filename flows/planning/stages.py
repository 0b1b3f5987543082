"""The stages of a run, by the names that Prefect and the terminal show."""

from collections.abc import Callable
from enum import Enum
from typing import Any


class Stage(Enum):
    """The name, in lower case, is that of the stage's task in Prefect. The value is its line in the terminal."""

    FETCH = "Fetch"
    LOAD = "Load"
    READ = "Read the history"
    FORECAST = "Forecast prices and the fleet"
    SCENARIOS = "Draw scenarios"
    OPTIMISE = "Optimise"
    WRITE = "Write the bids"
    STORE = "Store the run"
    REPORT = "Write the report"
    SETTLE = "Settle"


RunStage = Callable[[Stage, Callable[[], Any]], Any]
"""Does a stage's work and returns its result. Prefect makes each one a task; a benchmark times it."""


def directly(stage: Stage, work: Callable[[], Any]) -> Any:
    return work()
