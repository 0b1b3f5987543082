"""Forecasting a day or a range of days, each as of its gate."""

from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path

from domain.errors import FleetbidError
from domain.settings import Settings
from domain.timegrid import days_between
from flows.backfill.coordinator import Coordinator, OnProgress
from flows.forecast.agenda import ForecastAgenda
from flows.forecast.result import ForecastResult, gathered
from flows.planning.days import require_range
from flows.planning.forecasting import forecast_settings
from warehouse.db.connection import connect
from warehouse.read.status import history_held
from warehouse.results.outlooks import days_with_sent_bid
from warehouse.results.rows import recorded_settings

# A day of 1,000 vehicles takes about this long.
USUAL_DAY_SECONDS = 0.7


class Forecasting(Coordinator):
    """The forecasts of `first` to `last` under way. `sweep` gives the settings of each variant by its label."""

    def __init__(
        self,
        folder: Path,
        settings: Settings,
        first: date,
        last: date,
        sweep: Mapping[str, Settings] | None = None,
        on_progress: OnProgress | None = None,
        on_time_left: Callable[[float], None] | None = None,
    ) -> None:
        require_range(settings, first, last, len(sweep or [""]))
        self._days, self._variants = days_between(first, last), _variants(sweep or {"": settings})
        self._agenda = ForecastAgenda(self._variants, self._days, keep_draws=first == last and not sweep)
        total = self._agenda.pieces_left
        super().__init__(folder, settings, self._agenda, total, total, on_progress, on_time_left)
        self.guessed_seconds = total * USUAL_DAY_SECONDS / self.worker_count

    def finish(self) -> ForecastResult:
        """Raises if no day could be forecast."""
        self.advance()
        agenda, order = self._agenda, [(day, variant) for day in self._days for variant in self._variants]
        with self._resumable(), connect(self._folder, self._settings) as con:
            if not agenda.finished:
                reason = agenda.failures[order[-1]]
                raise FleetbidError(f"{reason}\n{history_held(con, self._settings.market.timezone)}")
            sent = days_with_sent_bid(con, self._days[0], self._days[-1]) if "" in self._variants else []
        finished = {key: agenda.finished[key] for key in order if key in agenda.finished}
        failures = {key: agenda.failures[key] for key in order if key in agenda.failures}
        kept = [(day, "The views keep the forecasts of the day's sent bid, not these.") for day in sent]
        return gathered(finished, failures, kept, agenda.skipped, agenda.outlook)


def _variants(sweep: Mapping[str, Settings]) -> dict[str, Settings]:
    variants = {label: forecast_settings(settings) for label, settings in sweep.items()}
    labels: dict[str, str] = {}
    for label, settings in variants.items():
        if (twin := labels.setdefault(recorded_settings(settings), label)) != label:
            raise FleetbidError(f"--sweep: {twin} and {label} cannot differ in any forecast. Use `fleetbid backfill`.")
    return variants
