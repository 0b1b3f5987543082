"""What the chance of being full depends on: the energy so far, the battery, the time of plug-in and the declaration."""

from functools import cache

import numpy as np

from domain.fleet.stays import NEED_EDGES
from domain.timegrid import Floats, Ints
from forecast.fleet.stays.declarations import by_group, declaration_term, own_declaration_term
from forecast.fleet.stays.departures import SLOTS
from forecast.fleet.stays.layout import Axis, Layout, Term

STEP_HOURS, STEPS = float(NEED_EDGES[1]), len(NEED_EDGES) - 1
# Cars are classed by their power, and by the hours in which that power fills their battery.
POWERS_KW = np.geomspace(2.5, 20, 7)
FILL_HOURS = np.geomspace(1, 24, 24)
PARTS_OF_DAY = 6
# Without history, a car takes this much on average, and is unlikely to take much more than its battery holds.
PRIOR_KWH, PRIOR_BEYOND_BATTERY = 20.0, 3.0
BATTERY_SHARES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25])
ENERGIES_KWH = np.array([1, 2, 3, 4, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60])
CHARGING_HOURS = np.array([0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9, 10])
CLASSES = (2, PARTS_OF_DAY, len(POWERS_KW), len(FILL_HOURS))


def need_keys(calendar: Ints, power_kw: Floats, battery_kwh: Floats) -> Ints:
    pattern, slot = np.divmod(calendar, SLOTS)
    classes = _nearest(POWERS_KW, power_kw), _nearest(FILL_HOURS, battery_kwh / power_kw)
    return np.asarray(np.ravel_multi_index((pattern & 1, slot * PARTS_OF_DAY // SLOTS, *classes), CLASSES))


def _nearest(classes: Floats, values: Floats) -> Ints:
    return np.searchsorted(np.sqrt(classes[:-1] * classes[1:]), values)


@cache
def need_layout() -> Layout:
    off, part, power, fill = np.unravel_index(np.arange(np.prod(CLASSES))[:, None], CLASSES)
    shape = len(off), STEPS
    middles = NEED_EDGES[:-1] + STEP_HOURS / 2
    hours = np.searchsorted(CHARGING_HOURS, middles)
    share = np.searchsorted(BATTERY_SHARES, middles / FILL_HOURS[fill])
    energy = np.searchsorted(ENERGIES_KWH, middles * POWERS_KW[power])
    beyond = np.where(share == len(BATTERY_SHARES), PRIOR_BEYOND_BATTERY, 1)
    return Layout(
        prior=POWERS_KW[power] * STEP_HOURS / PRIOR_KWH * beyond,
        fleet=(
            Term.of(shape, [10], Axis(0, [0])),
            Term.of(shape, [10], Axis(share, [0.5])),
            Term.of(shape, [10], Axis(energy, [0.5])),
            Term.of(shape, [10], Axis(hours, [0.5])),
            Term.of(shape, [20], Axis(off, [0]), Axis(part, [0.4], cyclic=True), Axis(hours // 4, [0.5])),
        ),
        declaration=declaration_term(STEPS),
        kept=by_group(1, 0.5, [0.7, 1, 1, 1, 1], 1),
        added=by_group(0, 0.005, [0.04, 0.12, 0.4, 0.4, 0.3], 0.15),
        own=(
            Term.of(shape, [1, 1, 2], Axis(hours, [1.2, 3, 50])),
            Term.of(shape, [2], Axis(off, [0.7]), Axis(part, [0.6], cyclic=True), Axis(hours // 7, [0.7])),
            own_declaration_term(STEPS),
        ),
    )
