"""A user's scenarios in the place of the draws of what they hold."""

from dataclasses import replace

import numpy as np

from domain.fleet.boundaries import LIMITS, Boundaries
from domain.market.series import ENERGY, IMBALANCE
from domain.scenarios import STARTING_VALUES, GivenScenarios, ScenarioSet, overlaps
from domain.timegrid import Floats, TimeGrid, hours_since
from scenarios.repair import repaired

# In kW or kWh: a repair that moves the given boundaries by less has only undone their rounding.
UNNOTICED = 0.1


def with_given(draws: ScenarioSet, given: GivenScenarios, round_trip: float) -> tuple[ScenarioSet, bool]:
    """The draws with the given values as far as those reach, and whether given boundaries had to be repaired.

    The given scenarios begin no later than the draws.
    """
    horizon = draws.grid
    reach = min(horizon.position(given.grid.end), len(horizon))
    span = TimeGrid(horizon.start, horizon.edges[reach], horizon.minutes)
    complete = reach == len(horizon) and draws.arrays().keys() <= given.arrays.keys()
    rows, draws = _paired(given.probability, draws, complete)
    own = {name: _on(span, given, name)[rows] for name in given.arrays}
    drawn = draws.arrays()
    arrays = drawn | {name: _continued(name, values, drawn.get(name), horizon) for name, values in own.items()}
    if IMBALANCE in drawn and IMBALANCE not in own:
        arrays[IMBALANCE] = drawn[IMBALANCE] + (arrays[ENERGY] - drawn[ENERGY])
    for name, other in (("upper_kwh", "lower_kwh"), ("lower_kwh", "upper_kwh")):
        if name in own and other not in own:
            arrays[other] = drawn[other] + (arrays[name] - drawn[name])
    series = {name: values for name, values in arrays.items() if name not in LIMITS}
    if not (limits := own.keys() & LIMITS) or draws.boundaries is None:
        return replace(draws, series=series), False
    fleet = repaired(Boundaries(horizon, *(arrays[name] for name in LIMITS)), round_trip)
    moved = (np.abs(getattr(fleet, name)[:, : own[name].shape[1]] - own[name]) for name in limits)
    return replace(draws, series=series, boundaries=fleet), any((change > UNNOTICED).any() for change in moved)


def _paired(probability: Floats, draws: ScenarioSet, complete: bool) -> tuple[np.ndarray, ScenarioSet]:
    """Given scenarios and the draws that complete them, row by row. Each of both keeps its probability in all.

    A file of the draws themselves is paired one to one, so columns that were removed from it keep their dependence.
    """
    if len(probability) == len(draws) and np.allclose(probability, draws.probability, rtol=1e-9, atol=0):
        return np.arange(len(draws)), draws
    if complete:
        rows = np.flatnonzero(probability > 1e-11)
        return rows, draws.subset(np.zeros_like(rows), probability[rows])
    shared = overlaps(probability, draws.probability)
    # In a fixed but mixed order, since a strategy may plan on only the first few.
    rows, drawn = np.random.default_rng(0).permutation(np.argwhere(shared)).T
    return rows, draws.subset(drawn, shared[rows, drawn])


def _on(span: TimeGrid, given: GivenScenarios, name: str) -> Floats:
    """Rates as means over the span's intervals, and energies at its edges."""
    values = given.arrays[name]
    if name not in STARTING_VALUES:
        return given.grid.convert(values, span)
    place = np.round(hours_since(given.grid.start, span.edges) / given.grid.step_hours, 9)
    before, after = values[:, np.floor(place).astype(int)], values[:, np.ceil(place).astype(int)]
    return np.asarray(before + place % 1 * (after - before))


def _continued(name: str, own: Floats, drawn: Floats | None, horizon: TimeGrid) -> Floats:
    """The given values, and the drawn ones where they lack. A series without a forecast repeats itself."""
    width = own.shape[1]
    if drawn is None:
        per_day = min(round(24 / horizon.step_hours), width)
        later = np.arange(len(horizon) - width) % per_day + width - per_day
        return np.hstack([own, own[:, later]])
    values = drawn.copy(order="K")
    first = int(np.isnan(own[0]).sum())
    values[:, first:width] = own[:, first:]
    if name in STARTING_VALUES:  # Energy piles up, so it goes on by the drawn steps.
        values[:, :first] += (own[:, first] - drawn[:, first])[:, None]
        values[:, width:] += (own[:, -1] - drawn[:, width - 1])[:, None]
    return values
