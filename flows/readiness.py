"""Finding out that a day has too little history, before any slow work starts."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pandas as pd

from domain.errors import NotEnoughHistoryError
from domain.history import History
from domain.series import ENERGY
from domain.settings import Settings
from flows.outlook import build_outlook
from flows.planning import history_at_gate
from flows.settling import needs_forecasts
from warehouse.connection import connect
from warehouse.results.rows import Case
from warehouse.results.tables import BACKFILL
from warehouse.status import history_held

# With prices and sessions on this many days, a trial of the forecasts would only cost time.
PLAINLY_ENOUGH_DAYS = 14


def missing_history(settings: Settings, day: date, history: History) -> NotEnoughHistoryError | None:
    """What a bid for the day would fail with. The forecasts decide, so no day is refused that could be bid."""
    energy_starts = history.prices.loc[history.prices["series"] == ENERGY, "interval_start"]
    if min(_days_among(energy_starts), _days_among(history.sessions.plug_in)) >= PLAINLY_ENOUGH_DAYS:
        return None
    try:
        build_outlook(settings, day, history)
    except Exception as error:  # Any other fault is for the run itself to record.
        return error if isinstance(error, NotEnoughHistoryError) else None
    return None


def backfill_history_warnings(folder: Path, cases: Sequence[Case], days: Sequence[date]) -> list[str]:
    """A warning if the first day has too little history. Raises if that leaves the backfill nothing to do."""
    variants = list({case.variant: case.settings for case in cases if needs_forecasts(case)}.values())

    def read(settings: Settings, day: date) -> History:
        with connect(folder, settings) as con:
            return history_at_gate(con, settings, day)

    def can_bid(settings: Settings, day: date) -> bool:
        history = read(settings, day)
        return len(history.sessions) > 0 and not missing_history(settings, day, history)

    lacking = [missing_history(settings, days[0], read(settings, days[0])) for settings in variants]
    if not any(lacking):
        return []
    with connect(folder, variants[0]) as con:
        message = f"{next(filter(None, lacking))}\n{history_held(con, variants[0].market.timezone)}"
    yardstick_asked = any(case.mode == BACKFILL and not needs_forecasts(case) for case in cases)
    later_days = (can_bid(settings, day) for day in reversed(days[1:]) for settings in variants)
    if yardstick_asked or not all(lacking) or any(later_days):
        return [f"{message} Days with too little history will fail; the rest goes on."]
    raise NotEnoughHistoryError(f"{message} No day from --from to --to has enough history.")


def _days_among(instants: pd.Series | pd.DatetimeIndex) -> int:
    return int(pd.DatetimeIndex(instants).normalize().nunique())
