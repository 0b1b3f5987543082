"""The day's model of stays, fitted by the first dispatch that needs it and read by the others."""

import os
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from domain.history import History
from domain.settings import Settings
from flows.planning.fingerprints import model_fingerprint
from flows.planning.history import fleet_at_gate
from flows.planning.threads import one_thread
from forecast.fleet.stays import StayModel, fit_stays
from warehouse.read.sessions import known_sessions_mark

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection

MODELS = Path(".fleetbid", "stays")
MODELS_KEPT = 3  # so that a trial with --set, or a look at another day, does not cost the day's own


def stay_model_work(con: "DuckDBPyConnection", folder: Path, settings: Settings, day: date) -> Callable[[], StayModel]:
    """Read what the model of the day's gate takes. Any fitting is left until the warehouse is closed."""
    key = model_fingerprint(settings, day, known_sessions_mark(con, settings.market.gate_of(day)))
    path = folder / MODELS / f"{key}.npz"
    try:
        model = StayModel.load(path)
    except (OSError, ValueError):
        return partial(_fit_and_keep, settings, fleet_at_gate(con, settings, day), path)
    with suppress(OSError):
        path.touch()
    return lambda: model


def _fit_and_keep(settings: Settings, history: History, path: Path) -> StayModel:
    with one_thread():
        model = fit_stays(settings, history)
    with suppress(OSError):  # Without the file, the next call only takes longer.
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        model.save(unfinished)
        unfinished.replace(path)
        for old in sorted(path.parent.iterdir(), key=lambda file: file.stat().st_mtime_ns)[:-MODELS_KEPT]:
            old.unlink()
    return model
