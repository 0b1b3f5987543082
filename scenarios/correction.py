"""Giving reduced scenarios the mean and the spread of the draws that they stand for."""

from dataclasses import replace

import numpy as np

from domain.fleet.boundaries import Boundaries
from domain.forecasts import POWER_LIMITS
from domain.scenarios import ScenarioSet
from domain.timegrid import Floats
from scenarios.repair import DUST, repaired

# Cutting values off at the draws' range moves the moments again, and so does a repair. So both are repeated.
MOST_STRETCHES, REPAIRS = 40, 3
# Stretching ends once no interval's deviation is off by more than this share.
CLOSE_ENOUGH = 0.005


def corrected(reduced: ScenarioSet, draws: ScenarioSet, round_trip: float) -> ScenarioSet:
    """The scenarios, moved and stretched in each interval. They keep their order there, and their probabilities."""

    def matched(values: Floats, drawn: Floats) -> Floats:
        return _matched(values, reduced.probability, drawn, draws.probability)

    def matched_fleet(fleet: Boundaries, drawn: Boundaries) -> Boundaries:
        powers = {name: matched(getattr(fleet, name), getattr(drawn, name)) for name in POWER_LIMITS}
        flexible, _, rest = _energy_parts(fleet, reduced.probability)
        drawn_flexible, slope, drawn_rest = _energy_parts(drawn, draws.probability)
        flexible = matched(flexible, drawn_flexible)
        upper = slope * flexible + matched(rest, drawn_rest)
        return Boundaries(fleet.grid, **powers, upper_kwh=upper, lower_kwh=upper - flexible)

    series = {name: matched(values, draws.series[name]) for name, values in reduced.series.items()}
    fleet = reduced.boundaries
    if fleet and draws.boundaries:
        for _ in range(REPAIRS):
            fleet = repaired(matched_fleet(fleet, draws.boundaries), round_trip)
    return replace(reduced, series=series, boundaries=fleet)


def _energy_parts(fleet: Boundaries, probability: Floats) -> tuple[Floats, Floats, Floats]:
    """The flexible energy, the upper boundary's regression on it, and the rest of that boundary.

    The two parts are uncorrelated, so matching each one matches the spread of both boundaries and of their gap.
    """
    flexible = fleet.upper_kwh - fleet.lower_kwh
    offsets = flexible - probability @ flexible
    variance, covariance = probability @ offsets**2, probability @ (offsets * fleet.upper_kwh)
    slope = np.divide(covariance, variance, out=np.zeros_like(variance), where=variance > DUST)
    return flexible, slope, fleet.upper_kwh - slope * flexible


def _matched(values: Floats, probability: Floats, drawn: Floats, drawn_probability: Floats) -> Floats:
    """Each column within the draws' range, with their mean, and with their deviation as far as that range allows."""
    low, high, mean = drawn.min(axis=0), drawn.max(axis=0), drawn_probability @ drawn
    wanted = np.sqrt(drawn_probability @ (drawn - mean) ** 2)
    if not (high > low).any():
        return np.tile(low, (len(values), 1))
    dust = 1e-9 * (np.abs(low) + np.abs(high))
    for _ in range(MOST_STRETCHES):
        offsets = values - probability @ values
        deviation = np.sqrt(probability @ offsets**2)
        stretch = np.divide(wanted, deviation, out=np.zeros_like(wanted), where=deviation > dust)
        values = (mean + stretch * offsets).clip(low, high)
        if (np.abs(stretch[stretch > 0] - 1) < CLOSE_ENOUGH).all():
            break
    # What the last cut did to the mean is undone by moving all values the same share of the way to the other end.
    missed = mean - probability @ values
    room = np.where(missed > 0, high, low) - values
    share = np.divide(missed, probability @ room, out=np.zeros_like(mean), where=np.abs(probability @ room) > dust)
    return np.asarray((values + share * room).clip(low, high))
