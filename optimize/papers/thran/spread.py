"""The five boundary scenarios of Thrän 2025, §III-A: slices of a normal distribution around the forecast."""

from statistics import NormalDist

import numpy as np

from domain.fleet.boundaries import Boundaries
from domain.forecasts import POWER_LIMITS
from domain.settings.studies import SmpcSettings
from domain.timegrid import Floats

PROBABILITIES = (0.01, 0.1, 0.78, 0.1, 0.01)


def normal_slices(settings: SmpcSettings) -> tuple[Floats, Floats]:
    """Each scenario's probability, and the mean of its slice in standard deviations."""
    if settings.deterministic:
        return np.ones(1), np.zeros(1)
    normal, probability = NormalDist(), np.array(PROBABILITIES)
    density = [0.0, *(normal.pdf(normal.inv_cdf(cut)) for cut in np.cumsum(probability)[:-1]), 0.0]
    return probability, np.round(-np.diff(density) / probability, 12)


def spread_boundaries(draws: Boundaries, probability: Floats, deviations: Floats) -> Boundaries:
    """Mean + deviations × standard deviation of the power, the upper boundary and the gap to the lower one.

    Forecasting the gap (2) keeps the boundaries from crossing. Nothing may be negative, and the upper boundary,
    which is counted from its start, may not fall.
    """

    def spread(values: Floats) -> Floats:
        mean = probability @ values
        return np.maximum(mean + deviations[:, None] * np.sqrt(probability @ (values - mean) ** 2), 0)

    upper_kwh = np.maximum.accumulate(spread(draws.upper_kwh - draws.upper_kwh[:, :1]), axis=1)
    lower_kwh = upper_kwh - spread(draws.upper_kwh - draws.lower_kwh)
    powers = {name: spread(getattr(draws, name)) for name in POWER_LIMITS}
    return Boundaries(draws.grid, **powers, upper_kwh=upper_kwh, lower_kwh=lower_kwh)
