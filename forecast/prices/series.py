"""The forecast of one market series, with its spread, from its values by wall clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from domain.forecasts import ERROR_DAYS, Parameter
from domain.timegrid import Floats
from forecast.days import LEAST_DAYS, LEAST_ERROR_DAYS, Calendar, days_known, latest_errors
from forecast.prices.given import as_known, departures, weighed
from forecast.prices.hourly import HourlyHistory, two_days
from forecast.prices.models import BLEND, GIVEN, MODELS, Inputs
from forecast.prices.resolution import as_if_always_fine, detail_within_hours, with_pattern_of, within_hours
from forecast.prices.scale import Scale
from forecast.prices.shifts import bridged, repeated_day, since_it_moves, without_steps
from forecast.prices.spread import spread
from forecast.statistics import known_mean

# The first forecasts know too little to show how good today's is: this many days, or this share of them if more.
WARM_UP_DAYS, WARM_UP_SHARE = 4, 0.125
# All but the two regressions forget within weeks, while their work grows with the square of the history.
LONGEST_HISTORY_DAYS = 168


@dataclass(frozen=True)
class Series:
    """Days by dispatch intervals. `values` ends before the delivery day, and the forecasts a day after it."""

    values: Floats
    calendar: Calendar
    first: int = 0
    """Only the two regressions read the days before this one."""
    outside: Mapping[str, Floats] = field(default_factory=dict)
    """Forecasts of what drives the series."""
    given: Floats | None = None
    """A forecast of the series itself."""
    energy: bool = True


@dataclass(frozen=True)
class SeriesForecast:
    """Over the delivery day and the next, in dispatch intervals by wall clock."""

    outcomes: Floats
    errors: Floats
    previous: Callable[[], Floats]
    """Gives the outcomes of the forecast made a day earlier, which starts a day earlier too."""
    model: str
    parameters: tuple[Parameter, ...] = ()
    simulated: bool = False
    """Whether the rows of `outcomes` are paths, and not quantiles."""


def forecast_series(series: Series, model: str, count: int, seed: Sequence[int] = (0,)) -> SeriesForecast:
    """`count` equally likely outcomes by one of `MODELS`. `given` needs a given forecast."""
    values = without_steps(since_it_moves(series.values), series.first)
    tariff = repeated_day(values[series.first :])
    if tariff is not None and model != GIVEN:
        certain = np.tile(tariff, (count, 2))
        return SeriesForecast(certain, np.zeros((ERROR_DAYS, certain.shape[1])), lambda: certain, "repeated day")
    known = np.flatnonzero(~np.isnan(values).all(axis=1))
    first = max(known[-1] - LONGEST_HISTORY_DAYS, series.first)
    oldest = min(known[0], first)
    whole = HourlyHistory(bridged(_hourly(values)), series.calendar)
    outside = {name: _hourly(table[oldest:-1]) for name, table in series.outside.items()}
    step, values, history = (values - series.values)[first:], values[first:], whole.since(first)
    fit = MODELS[model](
        Inputs(history, whole.since(oldest) if oldest < first else history, outside, count, seed, series.energy)
    )

    by_hour, scale, actual = values.reshape(len(values), 24, -1), history.scale, two_days(values)
    points, weight = within_hours(fit.prices, by_hour, history), 0.0
    if series.given is not None and model in (BLEND, GIVEN):
        # The prices before a step were moved, so their forecasts move with them.
        given = as_known(series.given[first:] + np.pad(np.nan_to_num(step), ((0, 2), (0, 0))))
        if model == BLEND:
            given = with_pattern_of(points, given)
            points, weight = weighed(given, points, actual, _unit(scale, points), history.days_ahead)
        else:
            points, weight, actual = points + departures(given, points), 1.0, _on_its_days(actual, given)
    unit = _unit(scale, points)
    errors = as_if_always_fine(_errors(scale, actual, points, unit), by_hour)

    def outcomes(gate: int) -> Floats:
        misses = unit[gate] * spread(errors[: gate + 1], history.days_ahead, count)
        return scale.at(gate).without_spikes(points[gate] + misses, points[gate])

    today = outcomes(len(values))
    if fit.paths is not None:
        misses = _simulated(fit.paths - fit.prices[-1], errors * unit[-1], today)
        today = scale.at(-1).without_spikes(points[-1] + misses, points[-1])
    shares = {name: (1 - weight) * share for name, share in fit.weights.items()}
    shares |= {} if series.given is None or model != BLEND else {GIVEN: weight}
    return SeriesForecast(
        outcomes=today,
        errors=latest_errors(errors[:-1]),
        previous=lambda: outcomes(len(values) - 1),
        model=model,
        parameters=(*fit.parameters, *(Parameter(BLEND, f"weight_{name}", each) for name, each in shares.items())),
        simulated=fit.paths is not None,
    )


def _hourly(table: Floats) -> Floats:
    return known_mean(table.reshape(len(table), 24, -1), 2)


def _unit(scale: Scale, points: Floats) -> Floats:
    """Errors grow where the scale is coarse: in wild weeks, and far from the centre. The root gave the best spreads."""
    return np.sqrt(np.hypot(scale.width, points - scale.centre))


def _errors(scale: Scale, actual: Floats, points: Floats, unit: Floats) -> Floats:
    errors = (scale.without_spikes(actual, points) - points) / unit
    warm_up_days = max(WARM_UP_DAYS, int(WARM_UP_SHARE * days_known(actual)))
    errors[np.flatnonzero(~np.isnan(errors).all(axis=1))[:warm_up_days]] = np.nan
    if days_known(errors) >= LEAST_ERROR_DAYS:
        return errors
    # The history is too short to replay a forecast this far ahead, so any past day may come again.
    return (scale.at(-1).without_spikes(actual, points[-1]) - points[-1]) / unit[-1]


def _on_its_days(actual: Floats, given: Floats) -> Floats:
    """The outcomes of the gates that had the given forecast. While those are few, our own errors stand in."""
    own = np.where(np.isnan(given).all(axis=1, keepdims=True), np.nan, actual)
    return own if days_known(own) >= LEAST_DAYS else actual


def _simulated(hourly: Floats, errors: Floats, replayed: Floats) -> Floats:
    """A process's hourly misses as outcomes by intervals, with the past `errors` within the hour.

    A process knows no wild weeks, so one factor makes its 80% intervals as wide on average as the `replayed` ones.
    """
    within = np.nan_to_num(detail_within_hours(errors[~np.isnan(errors).all(axis=1)][-ERROR_DAYS:]))
    misses = hourly.repeat(errors.shape[1] // 48, axis=1) + within[np.arange(len(hourly)) % len(within)]
    wanted, own = (np.ptp(np.quantile(each, [0.1, 0.9], axis=0), axis=0).mean() for each in (replayed, misses))
    return np.asarray(misses * (wanted / own if own > 0 else 1.0))
