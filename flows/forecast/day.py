"""One day's forecasts as of its gate, scored where the outcome is known."""

from dataclasses import dataclass, field, replace

from domain.errors import NotEnoughHistoryError
from domain.fleet.plug_ins import PlugIns
from domain.history import History
from domain.settlement import Actuals
from flows.planning.forecasting import Outlook, draw_outlook
from flows.planning.history import known_until
from flows.planning.plans import failure_reason
from flows.planning.threads import one_thread
from forecast.fleet.boundaries import forecast_fleet
from forecast.fleet.stays import fit_stays
from forecast.prices.market import PriceForecasts, forecast_prices
from forecast.scores import score_forecasts
from warehouse.results.outlooks import OutlookKey, ScoredOutlook, scored_outlook_rows
from warehouse.results.rows import Rows


@dataclass(frozen=True)
class DayResult:
    scored: ScoredOutlook | None = None
    rows: Rows = field(default_factory=list)
    outlook: Outlook | None = None
    """With all the draws, if they were asked for."""
    failure: str = ""


def forecast_and_score(key: OutlookKey, history: History, actuals: Actuals, *, keep_draws: bool) -> DayResult:
    """A worker's piece of work."""
    settings = key.settings.on(key.day)
    try:
        with one_thread():
            outlook = _outlook(key, history)
            if settings.fleet.learned and outlook.draws.boundaries and len(actuals.sessions):
                stays = fit_stays(settings, history).forecast(PlugIns.of(actuals.sessions))
                actuals = replace(actuals, sessions=replace(actuals.sessions, stays=stays))
            scores = score_forecasts(outlook.forecasts, actuals, settings, history.sessions)
    except Exception as error:  # One bad day must not stop the others; the caller reports it.
        return DayResult(failure=failure_reason(error))
    scored = ScoredOutlook(outlook.forecasts, scores, outlook.reduction, outlook.warnings, outlook.notes)
    rows = scored_outlook_rows(key, scored, outlook.scenarios, outlook.fits)
    return DayResult(scored, rows, outlook if keep_draws else None)


def _outlook(key: OutlookKey, history: History) -> Outlook:
    """On prices, on the fleet, or on both: whichever has the history."""
    settings, day = key.settings.on(key.day), key.day
    as_of = known_until(settings, day, history)
    prices, fleet, lacking = PriceForecasts(), None, []
    try:
        prices = forecast_prices(settings, day, history.prices, as_of, history.outside)
    except NotEnoughHistoryError as error:
        lacking.append(f"Prices are not forecast. {error}")
    try:
        fleet = forecast_fleet(settings, day, history, as_of)
    except NotEnoughHistoryError as error:
        lacking.append(f"The fleet is not forecast. {error}")
    if not (prices.series or fleet):
        raise NotEnoughHistoryError(" ".join(lacking))
    outlook = draw_outlook(key.settings, day, history, prices, fleet)
    return replace(outlook, notes=(*lacking, *outlook.notes))
