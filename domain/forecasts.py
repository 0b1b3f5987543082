"""What the forecasts hand to the scenarios and to the warehouse."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from domain.fleet.boundaries import Boundaries
from domain.timegrid import Floats

QUANTILES = {"p05": 0.05, "p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9, "p95": 0.95}
FORECAST_COLUMNS = ("series", "interval_start", "interval_end", "mean", *QUANTILES, "last_week", "model", "paths")
FIT_COLUMNS = ("series", "model", "parameter", "value", "hour")
SCORE_COLUMNS = ("series", "intervals", "mae", "last_week_mae", "relative_mae", "crps", "coverage", "energy_score")

ERROR_DAYS = 56
"""Every forecast carries its errors on the same past days, so that those of different series line up."""

POWER_LIMITS = ("power_kw", "discharge_kw", "firm_power_kw", "firm_discharge_kw")
UPPER_STEPS = "upper_steps_kwh"
FLEXIBLE = "flexible_kwh"


@dataclass(frozen=True)
class Parameter:
    """One number that a model fitted: a row of the view `model_fits`."""

    model: str
    name: str
    value: float
    hour: int | None = None
    """The hour of the delivery day on the market's wall clock, 0 to 23. None if all hours share the value."""


@dataclass(frozen=True)
class Forecast:
    """What one quantity may be at each point of the horizon, and how its forecasts have erred."""

    outcomes: Floats
    """Equally likely values by points, rising down each column. A row is a quantile, not a path."""
    errors: Floats
    """`ERROR_DAYS` by points: out-of-sample errors, oldest first, NaN where unknown. They supply the dependence."""
    parameters: tuple[Parameter, ...] = ()
    """What its models fitted at this gate. They are stored for every day, so keep to one value an hour."""
    simulated: bool = False
    """The rows of `outcomes` are instead the paths of a fitted process, to be drawn whole."""


@dataclass(frozen=True)
class FleetForecast:
    known: Boundaries
    """Of the sessions plugged in or booked by the gate."""
    unknown: Mapping[str, Forecast]
    """The `boundary_parts` of all other sessions. Empty if the fleet is not forecast."""
    round_trip: float


def boundary_parts(boundaries: Boundaries) -> dict[str, Floats]:
    """Boundaries as quantities that are never negative and do not pile up over the day (Thrän 2025, (1) and (2))."""
    return {name: getattr(boundaries, name) for name in POWER_LIMITS} | {
        UPPER_STEPS: np.diff(boundaries.upper_kwh, prepend=0.0),
        FLEXIBLE: boundaries.upper_kwh - boundaries.lower_kwh,
    }


def outcome_levels(count: int) -> Floats:
    """The quantile levels of `count` equally likely outcomes."""
    return (np.arange(count, dtype=np.float64) + 0.5) / count
