"""Whether a day has the history for a bid, found without fitting a model."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from domain.errors import NotEnoughHistoryError
from domain.history import History
from domain.market.series import ENERGY
from domain.settings import Settings
from flows.planning.history import history_at_gate, history_span, known_until
from forecast.fleet.record import fleet_record
from forecast.prices.record import price_record
from optimize.registry import strategy_named
from warehouse.db.connection import connect
from warehouse.db.result_tables import BACKFILL, LIVE
from warehouse.read.status import history_held, series_held, sessions_held
from warehouse.results.rows import Case


def needs_forecasts(case: Case) -> bool:
    """Whether the case bids at the gate. A replayed reference strategy knows the day, or is billed as it goes."""
    strategy = strategy_named(case.strategy)
    return case.mode == LIVE or not (strategy.foresight or strategy.billed_at_day_ahead)


def history_remarks(settings: Settings, day: date, history: History) -> tuple[list[str], list[str]]:
    """The warnings and the notes that a bid would get, from the forecasts' own checks. Raises as the bid would."""
    settings, as_of = settings.on(day), known_until(settings, day, history)
    prices = price_record(settings, day, history.prices, as_of, history.outside)
    fleet = fleet_record(settings, day, history, as_of)
    return [*prices.warnings, *fleet.warnings], [*prices.notes, *fleet.notes]


def missing_history(settings: Settings, day: date, history: History) -> NotEnoughHistoryError | None:
    try:
        history_remarks(settings, day, history)
    except Exception as error:  # Any other fault is for the run itself to record.
        return error if isinstance(error, NotEnoughHistoryError) else None
    return None


def backfill_history_warnings(folder: Path, cases: Sequence[Case], days: Sequence[date]) -> list[str]:
    """A warning if the first day has too little history. Raises if that leaves the backfill nothing to do."""
    variants = list({case.variant: case.settings for case in cases if needs_forecasts(case)}.values())

    def lack_on(settings: Settings, day: date) -> NotEnoughHistoryError | None:
        with connect(folder, settings) as con:
            history = history_at_gate(con, settings, day)
        return missing_history(settings, day, history)

    lacking = [lack_on(settings, days[0]) for settings in variants]
    if not any(lacking):
        return []
    with connect(folder, variants[0]) as con:
        message = f"{next(filter(None, lacking))}\n{history_held(con, variants[0].market.timezone)}"
    reference_asked = any(case.mode == BACKFILL and not needs_forecasts(case) for case in cases)
    biddable = (not lack_on(each, day) for each in variants for day in _within_reach(folder, each, days[::-1]))
    if reference_asked or not all(lacking) or any(biddable):
        return [f"{message} Days with too little history will fail; the rest goes on."]
    raise NotEnoughHistoryError(f"{message} No day from --from to --to has enough history.")


def _within_reach(folder: Path, settings: Settings, days: Sequence[date]) -> list[date]:
    """The days whose history touches both the energy prices and the sessions. The others need not be read."""
    with connect(folder, settings) as con:
        energy = next((held for held in series_held(con) if held.name == ENERGY), None)
        sessions = sessions_held(con)
    if not (energy and sessions):
        return []
    first, last = max(energy.start, sessions.start), min(energy.end, sessions.end)
    spans = {day: history_span(settings, day) for day in days}
    return [day for day, (since, until) in spans.items() if since <= last and first <= until]
