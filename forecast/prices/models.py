"""The hourly models by name. Each forecasts 48 hours at every gate of a history."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from domain.forecasts import Parameter
from domain.timegrid import Floats
from forecast.prices.autoregression import autoregression
from forecast.prices.components import components
from forecast.prices.hourly import HourlyHistory, two_days
from forecast.prices.regression import regression
from forecast.prices.weights import learned_weights
from forecast.statistics import fading_mean, smoothed

BLEND, ARIMA, REGRESSION, GIVEN, RECENT_MEAN = "blend", "arima", "regression", "given", "recent mean"

# The weights of the blend's models before there is any record. The others start at zero.
PRIOR = {REGRESSION: 0.5, "components": 0.35, "autoregression": 0.15}
WEEK_HALF_LIFE_DAYS = 7.0
# They have not seen a whole week until then, so their first misses would mislead the weights.
WARM_UP_DAYS = 7
# The usual day is the better guide to which of two neighbouring hours is cheaper, so this share of the blend's
# departure from it is smoothed over about this many hours.
STEADIED_SHARE, STEADIED_HOURS = 0.5, 1.0


@dataclass(frozen=True)
class Inputs:
    history: HourlyHistory
    longer: HourlyHistory
    """`history` with any earlier days before it."""
    outside: Mapping[str, Floats]
    """For each gate of `longer`, the outside forecasts of its delivery day's hours."""
    count: int
    """Paths for a model to simulate, if it can."""
    seed: Sequence[int] = (0,)
    energy: bool = True
    """Unlike a reserve's, the energy price has a long history, and the order of its hours decides when cars charge."""


@dataclass(frozen=True)
class Fit:
    prices: Floats
    """The gates of `history` by 48 hours."""
    parameters: tuple[Parameter, ...] = ()
    weights: dict[str, float] = field(default_factory=dict)
    """Of a blend's models, as means over the delivery day."""
    paths: Floats | None = None
    """The last gate's simulated prices. Without them, the spread comes from the errors at earlier gates."""


def _recent_mean(inputs: Inputs) -> Fit:
    """For a series that is mostly noise, in which one day says little about the next."""
    history = inputs.history
    return Fit(history.scale.undo(history.ahead(history.usual)))


def _regression(inputs: Inputs) -> Fit:
    prices, relevance = regression(inputs.longer, inputs.outside)
    parameters = tuple(Parameter(REGRESSION, f"relevance_{name}", value) for name, value in relevance.items())
    return Fit(prices[-len(inputs.history.recent) :], parameters)


def _blend(inputs: Inputs) -> Fit:
    history, scale, fit = inputs.history, inputs.history.scale, _regression(inputs)
    filtered, usual = components(history), history.ahead(history.usual)
    members = {REGRESSION: scale.apply(fit.prices), "components": filtered, "last_day": history.ahead(history.latest)}
    if inputs.energy:
        members["autoregression"] = scale.apply(autoregression(inputs.longer, len(filtered)))
        members["last_week"] = history.ahead(scale.apply(fading_mean(history.recent, WEEK_HALF_LIFE_DAYS)))
    else:
        members["usual_day"] = usual
    forecasts = np.dstack([np.where(np.isnan(each), filtered, each) for each in members.values()])
    outcomes = scale.apply(two_days(history.prices))
    outcomes[np.cumsum(history.known.any(axis=1)) < WARM_UP_DAYS] = np.nan
    prior = np.array([PRIOR.get(name, 0.0) for name in members])
    weights = learned_weights(forecasts, outcomes, prior / prior.sum(), history.days_ahead)
    blend = np.vecdot(forecasts, weights)
    if inputs.energy:
        blend += STEADIED_SHARE * (usual + smoothed(blend - usual, STEADIED_HOURS) - blend)
    today = dict(zip(members, weights[-1, :24].mean(axis=0).tolist(), strict=True))
    return replace(fit, prices=scale.undo(blend), weights=today)


def _arima(inputs: Inputs) -> Fit:
    from forecast.prices.arima import arima

    outside = {name: values[-len(inputs.history.recent) :] for name, values in inputs.outside.items()}
    fit = arima(inputs.history, outside, inputs.count, np.random.default_rng(inputs.seed))
    parameters = tuple(Parameter(ARIMA, name, float(value)) for name, value in fit.parameters.items())
    return Fit(fit.prices, parameters, paths=fit.paths)


MODELS: dict[str, Callable[[Inputs], Fit]] = {
    BLEND: _blend,
    ARIMA: _arima,
    REGRESSION: _regression,
    # The blend fills the hours that a given forecast does not cover.
    GIVEN: _blend,
    RECENT_MEAN: _recent_mean,
}
