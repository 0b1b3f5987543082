"""What a command gives the flows that it runs, other than parameters.

Prefect stores and shows a flow's parameters and walks through each one. Settings may hold a secret and a history is
large, so both go round it: within a process in a context variable, and to the runs of `serve` in their environment.
"""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from domain.settings import Settings, load_settings

if TYPE_CHECKING:
    from domain.history import History
    from domain.scenarios import GivenScenarios
    from flows.backfill.replay import Replay
    from flows.forecast.days import Forecasting
    from warehouse.ingest.load import Summary

_SERVED = "FLEETBID_SERVED_PROJECT"


@dataclass(frozen=True)
class Handover:
    settings: Settings
    """With the command's `--set` overrides."""
    out: Path | None = None
    history: "History | None" = None
    """Of the day to bid for, if it has been read."""
    given: "GivenScenarios | None" = None
    """The user's scenarios for that day, likewise."""
    replay: "Replay | None" = None
    """The backfill, if it was begun while Prefect started."""
    forecasting: "Forecasting | None" = None
    on_loaded: "Callable[[Summary], None] | None" = None


_HANDED: ContextVar[Handover | None] = ContextVar("handover", default=None)


@contextmanager
def handing_over(handover: Handover) -> Iterator[None]:
    """For the flows that are called within the block."""
    token = _HANDED.set(handover)
    try:
        yield
    finally:
        _HANDED.reset(token)


def hand_to_child_processes(folder: Path, settings: Settings) -> None:
    os.environ[_SERVED] = json.dumps({str(folder.resolve()): settings.model_dump(mode="json")})


def received(folder: Path) -> Handover:
    """What was handed over for the project. A flow that no command started gets the settings in its file."""
    if handover := _HANDED.get():
        return handover
    served = json.loads(os.environ.get(_SERVED, "{}")).get(str(folder.resolve()))
    return Handover(Settings.model_validate(served) if served else load_settings(folder))
