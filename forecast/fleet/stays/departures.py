"""What the chance of leaving depends on: the clock, the kind of day, the time since plug-in and the declaration."""

from functools import cache

import numpy as np
import pandas as pd

from domain.fleet.stays import STAY_EDGES
from domain.market.timetable import public_holidays
from domain.timegrid import Flags, Floats, Ints
from forecast.fleet.stays.declarations import by_group, declaration_term, own_declaration_term
from forecast.fleet.stays.layout import Axis, Layout, Term

STEP_HOURS = float(STAY_EDGES[1])
STEPS, SLOTS = len(STAY_EDGES) - 1, round(24 / STEP_HOURS)
# A day begins when fewest cars move, so that a late evening belongs to the day before.
DAY_BEGINS_HOUR = 3
# A forecast touches three days, and each is a working day or not.
DAYS = 3
# Without history, a car is as likely to leave in any hour, and half have left after four.
PRIOR_PER_HOUR = 0.17
ELAPSED_HOURS = np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 30, 36])
FIRST_DAY_HOURS = np.array([1, 2, 3.5, 6, 9])
NEXT_DAY_CLOCK = np.array([6.5, 8, 10, 14])
# The slots of 09:00, 16:00 and 22:00.
CLOCK_ZONES = (12, 26, 38)
NEXT_DAY_PARTS = np.array([7, 12])


def calendar_keys(clock: pd.DatetimeIndex, holidays: str) -> Ints:
    """From wall-clock times of plug-in: which of the three days are off, and the nearest half hour of the first."""
    minutes = clock.to_numpy().astype("datetime64[m]").astype(np.int64) - 60 * DAY_BEGINS_HOUR
    day, slot = np.divmod(np.floor(minutes / (60 * STEP_HOURS) + 0.5).astype(np.int64), SLOTS)
    day_index, days = pd.factorize(day)
    pattern = sum(_days_off(days + ahead, holidays) << ahead for ahead in range(DAYS))
    return np.asarray(np.asarray(pattern)[day_index] * SLOTS + slot, np.int64)


def _days_off(days: Ints, holidays: str) -> Flags:
    calendar = public_holidays(holidays)
    return np.array([day.weekday() >= 5 or day in calendar for day in days.astype("datetime64[D]").tolist()], bool)


def across_clock_change(staying: Floats, hours_until: Floats, shift_hours: Floats) -> Floats:
    """Curves by the wall clock as curves by elapsed time, for cars that may see the clocks move by `shift_hours`."""
    wall = STAY_EDGES + shift_hours[:, None] * (hours_until[:, None] < STAY_EDGES)
    edge = np.maximum.accumulate(np.rint(wall / STEP_HOURS).astype(np.int64).clip(0), axis=1)
    beyond = (staying[:, -1:] / staying[:, -2:-1]) ** np.maximum(edge - STEPS, 0)
    return np.asarray(np.take_along_axis(staying, edge.clip(max=STEPS), axis=1) * beyond)


@cache
def departure_layout() -> Layout:
    pattern, slot = np.divmod(np.arange(2**DAYS * SLOTS)[:, None], SLOTS)
    step = np.arange(STEPS)
    shape = len(slot), STEPS
    day, clock = np.divmod(slot + step, SLOTS)
    off, eve = pattern >> day & 1, pattern >> np.minimum(day + 1, DAYS - 1) & 1
    hour, arrival_hour = clock // 2, slot // 2
    elapsed = np.searchsorted(ELAPSED_HOURS, STAY_EDGES[:-1], side="right")
    first_day = np.searchsorted(FIRST_DAY_HOURS, STAY_EDGES[:-1], side="right")
    clock_hour = clock * STEP_HOURS + DAY_BEGINS_HOUR
    next_day = np.searchsorted(NEXT_DAY_CLOCK, clock_hour, side="right")
    # Phases: hours since plug-in on the first day, times of day on the next, and all that comes later.
    phases = len(FIRST_DAY_HOURS) + 1, len(FIRST_DAY_HOURS) + len(NEXT_DAY_CLOCK) + 2
    phase = np.select([day == 0, day == 1], [first_day, phases[0] + next_day], phases[1])
    next_day_part = 1 + np.searchsorted(NEXT_DAY_PARTS, clock_hour, side="right")
    broad_phase = np.select([day == 0, day == 1], [0, next_day_part], len(NEXT_DAY_PARTS) + 2)
    arrival_part = Axis(arrival_hour // 3, [0.8], cyclic=True)
    later = np.minimum(day, 1)
    return Layout(
        prior=np.full(shape, PRIOR_PER_HOUR * STEP_HOURS),
        fleet=(
            Term.of(shape, [5], Axis(0, [0])),
            Term.of(shape, [2], Axis(hour, [0.5], cyclic=True)),
            Term.of(shape, [5], Axis(elapsed, [0.5])),
            Term.of(shape, [5], Axis(off, [0]), Axis(later, [0]), Axis(clock, [0.7], cyclic=True)),
            Term.of(shape, [20], Axis(arrival_hour, [1], cyclic=True), Axis(elapsed, [0.7])),
            Term.of(shape, [20], Axis(off * 2 + eve, [0]), Axis(day, [0]), Axis(hour // 3, [0.5])),
            Term.of(
                shape, [10], Axis(pattern & 3, [0]), Axis(arrival_hour // 2, [0.7], cyclic=True), Axis(phase, [0.4])
            ),
            # Unsmoothed, or the morning's rush would spill into the quiet hours before it.
            Term.of(shape, [3], Axis(clock, [0])),
            Term.of(shape, [5], Axis(elapsed, [0])),
        ),
        declaration=declaration_term(STEPS),
        kept=by_group(1, 0.5, [0.7, 1, 1, 1, 1], 1),
        added=by_group(0, 0.001, [0.05, 0.2, 0.6, 0.6, 0.4], 0.25),
        own=(
            Term.of(shape, [0.25, 1], Axis(off, [0.4, 1]), Axis(clock, [1.1, 6], cyclic=True, zones_from=CLOCK_ZONES)),
            Term.of(shape, [1, 2], Axis(elapsed, [1.5, 50])),
            Term.of(shape, [0.3], arrival_part, Axis(phase, [0.7], zones_from=[phases[0]])),
            Term.of(shape, [0.2, 1], Axis(broad_phase, [0, 0.6], zones_from=[1])),
            own_declaration_term(STEPS),
        ),
    )
